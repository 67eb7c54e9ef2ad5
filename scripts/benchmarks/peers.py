"""The methods that we are compared with, and how everyone is scored."""

import random
from collections.abc import Callable

import igraph
import numpy as np
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import NearestNeighbors

Method = Callable[[np.ndarray, int, int], np.ndarray]
"""Takes the vectors, the true number of classes and a seed, and returns labels."""


def as_singletons(labels: np.ndarray) -> np.ndarray:
    return np.where(labels >= 0, labels, labels.max() + 1 + np.arange(len(labels)))


def ari(classes: np.ndarray, labels: np.ndarray) -> float:
    """Rows that are in no class are left out, and each outlier is alone."""
    return float(adjusted_rand_score(classes[classes >= 0], as_singletons(labels)[classes >= 0]))


def score(vectors: np.ndarray, classes: np.ndarray, labels: np.ndarray) -> float:
    """Returns the ARI. Outliers stay alone or join their nearest family, whichever does better."""
    options, outlier = [as_singletons(labels)], labels < 0
    if 0 < outlier.sum() < len(labels):
        nearest = NearestNeighbors(n_neighbors=1).fit(vectors[~outlier])
        options.append(labels.copy())
        options[1][outlier] = labels[~outlier][nearest.kneighbors(vectors[outlier])[1][:, 0]]
    return max(ari(classes, option) for option in options)


def _communities(
    vectors: np.ndarray, seed: int, find: Callable[[igraph.Graph], igraph.VertexClustering]
) -> np.ndarray:
    """Runs `find` on the 15 neighbours of the distinct vectors."""
    distinct, vertex = np.unique(vectors, axis=0, return_inverse=True)
    distances, neighbors = NearestNeighbors(n_neighbors=15).fit(distinct).kneighbors()
    gaps = distances - distances[:, :1]
    weights = np.exp(-gaps / (gaps.mean(axis=1, keepdims=True) + 1e-12)).ravel().tolist()
    sources = np.repeat(np.arange(len(distinct)), 15).tolist()
    ends = list(zip(sources, neighbors.ravel().tolist(), strict=True))
    graph = igraph.Graph(len(distinct), ends, edge_attrs={"weight": weights})
    random.seed(seed)
    return np.array(find(graph.simplify(combine_edges="sum")).membership)[vertex.ravel()]


def leiden(vectors: np.ndarray, count: int, seed: int) -> np.ndarray:
    return _communities(vectors, seed, lambda g: g.community_leiden("modularity", "weight"))


def infomap(vectors: np.ndarray, count: int, seed: int) -> np.ndarray:
    return _communities(vectors, seed, lambda g: g.community_infomap("weight", trials=1))


def evoc(vectors: np.ndarray, count: int, seed: int) -> np.ndarray:
    from evoc import EVoC

    return np.asarray(EVoC(random_state=seed).fit_predict(vectors))


def umap_and_hdbscan(vectors: np.ndarray, count: int, seed: int) -> np.ndarray:
    """As BERTopic sets them up. A seed would restrict UMAP to one thread."""
    from umap import UMAP

    reduced = UMAP(n_components=5, min_dist=0, metric="cosine").fit_transform(vectors)
    return np.asarray(HDBSCAN(min_cluster_size=10, copy=True).fit_predict(reduced))


def k_means(vectors: np.ndarray, count: int, seed: int) -> np.ndarray:
    return np.asarray(KMeans(count, random_state=seed).fit_predict(vectors))


RIVALS: dict[str, Method] = {"EVoC": evoc, "Leiden": leiden, "Infomap": infomap}
PEERS = RIVALS | {"UMAP + HDBSCAN": umap_and_hdbscan, "k-means, told the count": k_means}

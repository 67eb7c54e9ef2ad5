"""Scores the families against known classes, beside the peers. Needs the `bench` extra.

python scripts/benchmark_quality.py FOLDER [--seeds 3] [--only SECTION ...]
"""

import argparse
import itertools
import random
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from benchmark_data import embedding_names, embeddings, print_table
from scipy.sparse import coo_array
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score
from sklearn.neighbors import NearestNeighbors

from wfr_graph import WFR, FamilyStore
from wfr_graph.graph import criteria
from wfr_graph.graph.agglomerate import agglomerate


def as_singletons(labels: np.ndarray) -> np.ndarray:
    return np.where(labels >= 0, labels, labels.max() + 1 + np.arange(len(labels)))


def scores(vectors: np.ndarray, classes: np.ndarray, labels: np.ndarray) -> list[float]:
    """Returns ARI, AMI, the share of outliers and the number of families.

    Outliers count as singletons, or each joins its nearest family, whichever gives the better ARI.
    """
    options, outlier = [as_singletons(labels)], labels < 0
    if 0 < outlier.sum() < len(labels):
        nearest = NearestNeighbors(n_neighbors=1).fit(vectors[~outlier])
        options.append(labels.copy())
        options[1][outlier] = labels[~outlier][nearest.kneighbors(vectors[outlier])[1][:, 0]]
    best = max(options, key=lambda option: adjusted_rand_score(classes, option))
    both = adjusted_rand_score(classes, best), adjusted_mutual_info_score(classes, best)
    return [*both, outlier.mean(), len(set(labels[~outlier]))]


def leiden(vectors: np.ndarray, seed: int) -> np.ndarray:
    import igraph

    distances, neighbors = NearestNeighbors(n_neighbors=15).fit(vectors).kneighbors()
    gaps = distances - distances[:, :1]
    weights = np.exp(-gaps / (gaps.mean(axis=1, keepdims=True) + 1e-12))
    ends = zip(
        np.repeat(np.arange(len(vectors)), 15).tolist(), neighbors.ravel().tolist(), strict=True
    )
    graph = igraph.Graph(len(vectors), list(ends), edge_attrs={"weight": weights.ravel().tolist()})
    random.seed(seed)
    found = graph.simplify(combine_edges="sum").community_leiden("modularity", "weight")
    return np.array(found.membership)


def ours(vectors: np.ndarray, classes: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    with FamilyStore(":memory:") as store:
        found = {"wfr-graph": store.fit(vectors, random_state=seed).labels}
        cuts = (store.families(level.tau).labels for level in store.levels())
        found["wfr-graph, best of `levels()`"] = max(
            cuts, key=lambda c: adjusted_rand_score(classes, c)
        )
        found["wfr-graph, told the count"] = store.recluster(n_families=classes.max() + 1).labels
    return found


def theirs(vectors: np.ndarray, classes: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    from evoc import EVoC
    from umap import UMAP

    # UMAP as BERTopic sets it up. A seed would restrict it to one thread.
    reduced = UMAP(n_components=5, min_dist=0, metric="cosine").fit_transform(vectors)
    return {
        "EVoC": EVoC(random_state=seed).fit_predict(vectors),
        "UMAP + HDBSCAN": HDBSCAN(min_cluster_size=10, copy=True).fit_predict(reduced),
        "Leiden": leiden(vectors, seed),
        "k-means, told the count": KMeans(classes.max() + 1, random_state=seed).fit_predict(
            vectors
        ),
        "the paper's rule": WFR(linkage="single", random_state=seed).fit_predict(vectors),
    }


def compare(folder: Path, seeds: int, methods: tuple = (ours, theirs)) -> None:
    names, results = embedding_names(folder), {}
    for name, seed, method in itertools.product(names, range(seeds), methods):
        vectors, classes = embeddings(folder, name, seed)
        for title, labels in method(vectors, classes, seed).items():
            results.setdefault(title, []).append(scores(vectors, classes, labels))
    means = {
        t: np.reshape(rows, (len(names), seeds, 4)).mean(axis=1).T for t, rows in results.items()
    }
    for at, measure in enumerate(["ARI", "AMI", "Share of outliers", "Families"]):
        rows = ([title, *values[at], values[at].mean()] for title, values in means.items())
        print_table(measure, ["method", *names, "mean"], rows)


def shapes(folder: Path, seeds: int) -> None:
    methods = {
        "weighted linkage": WFR(linkage="weighted"),
        "the paper's rule": WFR(linkage="single"),
        "HDBSCAN, minimum size 15": HDBSCAN(min_cluster_size=15, copy=True),
    }

    def score(file: Path, method: WFR) -> float:
        data = np.load(file)
        truths = data["labels"] if "labels" in data else data["classes"][None] + 1
        order = np.random.default_rng(0).permutation(truths.shape[1])
        labels = as_singletons(method.fit_predict(data["points"][order]))
        return max(adjusted_rand_score(t[t > 0], labels[t > 0]) for t in truths[:, order])

    files = sorted((folder / "shapes").glob("*.npz"))
    paper = [
        file
        for name in ("spirals", "circles", "moons")
        for file in folder.glob(f"paper/{name}.npz")
    ]
    rows = (
        [title, np.mean([score(f, method) for f in files]), *(score(f, method) for f in paper)]
        for title, method in methods.items()
    )
    print_table("Shapes, ARI", ["method", f"mean of {len(files)}", *(f.stem for f in paper)], rows)


def strangers(folder: Path, seeds: int) -> None:
    vectors, _ = embeddings(folder, "clinc150", None)
    model = WFR().fit(vectors[:15_000])
    unknown = embeddings(folder, "clinc150_out_of_scope", None)[0]
    row = [(model.predict(vectors[15_000:]) >= 0).mean(), (model.predict(unknown) < 0).mean()]
    print_table(
        "CLINC150, fitted on 15,000 rows", ["others accepted", "out-of-scope refused"], [row]
    )


def themes(folder: Path, seeds: int) -> None:
    rng = np.random.default_rng(0)
    theme, family = rng.integers(30, size=1000), rng.integers(1000, size=20_000)
    centres = rng.normal(size=(30, 128))[theme] + 0.7 * rng.normal(size=(1000, 128))
    with FamilyStore(":memory:") as store:
        store.fit(centres[family] + 0.6 * rng.normal(size=(20_000, 128)))
        cuts = [store.families(level.tau) for level in store.levels()]
    rows = (
        [c.tau, c.n_families, *(adjusted_rand_score(t, c.labels) for t in (family, theme[family]))]
        for c in cuts
    )
    print_table("1,000 families in 30 themes", ["τ", "found", "ARI, families", "ARI, themes"], rows)


def merging(folder: Path, seeds: int) -> None:
    def seconds(shape: str, count: int) -> float:
        each = np.arange(1, count, dtype=np.int32)
        weight = np.ones(count - 1) if shape == "ties" else np.linspace(1, 0.01, count - 1)
        half = coo_array((weight, (each, each * 0 if shape == "hub" else each - 1)), (count, count))
        weights, start = (half + half.T).tocsr(), time.perf_counter()
        agglomerate(weights, np.ones(count, dtype=int))
        return time.perf_counter() - start

    times = {s: (seconds(s, 100_000), seconds(s, 1_000_000)) for s in ("hub", "ties", "chain")}
    rows = ([shape, small, large, large / small] for shape, (small, large) in times.items())
    print_table("Merging, seconds", ["graph", "100,000", "1,000,000", "ratio"], rows)


def growth(folder: Path, seeds: int) -> None:
    def measure(name: str, seed: int) -> list[float]:
        vectors, classes = embeddings(folder, name, seed)
        tenth, most = len(vectors) // 10, len(vectors) * 10 // 11
        once = adjusted_rand_score(classes, WFR().fit_predict(vectors))
        with FamilyStore(":memory:") as store:
            store.fit(vectors[:tenth])
            list(store.stream(list(enumerate(vectors))[tenth:]))
            grown = adjusted_rand_score(classes, store.recluster().labels)

            old = store.fit(vectors[:most], replace=True).labels
            store.insert(vectors[most:])
            later = store.recluster().labels

            withheld = np.random.default_rng(seed).permutation(classes.max() + 1)
            withheld = [c for c in withheld if (classes == c).sum() >= 30][
                : classes.max() // 10 + 1
            ]
            late = np.isin(classes, withheld)
            known = store.fit(vectors[~late], replace=True).labels.max()
            store.insert(vectors[late])
            new = store.recluster().labels[(~late).sum() :] > known
        born = np.mean([new[classes[late] == c].mean() > 0.5 for c in withheld])
        return [
            once,
            grown,
            (later[:most] == old).mean(),
            adjusted_rand_score(classes, later),
            born,
        ]

    names = embedding_names(folder)
    values = np.array([np.mean([measure(n, s) for s in range(seeds)], axis=0) for n in names]).T
    titles = [
        "ARI of one fit",
        "ARI after fitting 10%, streaming the rest and reclustering",
        "old rows that keep their family id after 10% growth",
        "ARI after that growth",
        "withheld classes that go mostly to new families",
    ]
    rows = ([title, *row, row.mean()] for title, row in zip(titles, values, strict=True))
    print_table("Growth", ["measure", *names, "mean"], rows)


def leave_one_out(folder: Path, seeds: int) -> None:
    """Chooses the `detail` criterion's three constants on all sets but one, and scores that one."""
    grid = list(itertools.product((0.1, 0.2, 0.3), (0.4, 0.6, 0.8), (9, 12, 15)))
    names, table = embedding_names(folder), []
    for name in names:
        vectors, classes = embeddings(folder, name, 0)
        with FamilyStore(":memory:") as store:
            store.fit(vectors)
            for detail, lasting, ahead in grid:
                with mock.patch.multiple(
                    criteria, _DETAIL=detail, _LASTING=lasting, _HORIZON=ahead
                ):
                    labels = store.recluster(dry_run=True, lean=False).labels
                table.append(adjusted_rand_score(classes, labels))
    table = np.reshape(table, (len(names), len(grid)))
    held = [row[(table.sum(axis=0) - row).argmax()] for row in table]
    rows = [
        ["left out", *held, np.mean(held)],
        ["mean of the grid", *table.mean(axis=1), table.mean()],
    ]
    print_table("Leave one set out, ARI", ["constants", *names, "mean"], rows)


def main() -> None:
    sections = (compare, shapes, strangers, themes, merging, growth, leave_one_out)
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=by_name, default=list(by_name))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.only:
        by_name[name](options.folder, options.seeds)


if __name__ == "__main__":
    main()

"""Redraws the paper's figures on generated data. Needs the `plot` extra.

python scripts/paper_figures.py OUTPUT_FOLDER
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sklearn import cluster, datasets
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import kneighbors_graph
from sklearn.preprocessing import scale

from wfr_graph import WFR, FamilyStore, plot_families, plot_graph, plot_points, plot_sweep
from wfr_graph.outputs.plots import family_colours


def benchmarks() -> dict[str, tuple[np.ndarray, int]]:
    """Returns each set's standardised points and its number of classes."""
    angle = np.sqrt(np.linspace(0.02, 1, 1000)) * 3.5 * np.pi
    arm = angle[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    spirals = np.vstack([arm, -arm]) + np.random.default_rng(0).normal(0, 0.15, (2000, 2))
    sets = {
        "spirals": (spirals, 2),
        "circles": (datasets.make_circles(500, factor=0.5, noise=0.05, random_state=0)[0], 2),
        "moons": (datasets.make_moons(500, noise=0.05, random_state=0)[0], 2),
        "aniso": (datasets.make_blobs(500, random_state=170)[0] @ [[0.6, -0.6], [-0.4, 0.8]], 3),
        "blobs": (datasets.make_blobs(500, random_state=8)[0], 3),
        "varied": (datasets.make_blobs(500, cluster_std=[1, 2.5, 0.5], random_state=170)[0], 3),
    }
    return {name: (scale(points), count) for name, (points, count) in sets.items()}


def methods(points: np.ndarray, count: int) -> dict[str, object]:
    near = kneighbors_graph(points, 10)
    return {
        "k-means": cluster.KMeans(count, random_state=0),
        "affinity prop.": cluster.AffinityPropagation(damping=0.9, preference=-200, random_state=0),
        "mean shift": cluster.MeanShift(
            bandwidth=cluster.estimate_bandwidth(points), bin_seeding=True
        ),
        "spectral": cluster.SpectralClustering(count, affinity="nearest_neighbors", random_state=0),
        "Ward": cluster.AgglomerativeClustering(count, connectivity=near),
        "average link": cluster.AgglomerativeClustering(
            count, connectivity=near, linkage="average"
        ),
        "DBSCAN": cluster.DBSCAN(eps=0.22),
        "HDBSCAN": cluster.HDBSCAN(min_cluster_size=15, copy=True),
        "OPTICS": cluster.OPTICS(min_samples=7, xi=0.05, min_cluster_size=0.1),
        "BIRCH": cluster.Birch(n_clusters=count),
        "Gaussian mix": GaussianMixture(count, random_state=0),
        "WFR, log": WFR(),
        "WFR, RBF": WFR(resemblance="rbf"),
        "WFR, weighted": WFR(linkage="weighted"),
    }


def grid(rows: int, columns: int, inches: float = 3.2) -> tuple[Figure, np.ndarray]:
    figure = Figure((inches * columns, inches * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def comparison() -> Figure:
    figure, axes = grid(6, 14, 1.5)
    for row, (name, (points, count)) in zip(axes, benchmarks().items(), strict=True):
        row[0].set_ylabel(name)
        for ax, top, (title, method) in zip(
            row, axes[0], methods(points, count).items(), strict=True
        ):
            plot_points(points, method.fit_predict(points), ax).collections[0].set_sizes([3])
            top.set_title(title, fontsize=11)
    return figure


def threshold() -> Figure:
    figure, axes = grid(1, 5)
    with FamilyStore(":memory:") as store:
        chosen = store.fit(benchmarks()["spirals"][0], outliers="none").tau
        for ax, tau in zip(axes, (0.97, 0.96, 0.95, chosen), strict=False):
            plot_families(store, tau, ax)
        plot_sweep(store, axes[-1])
    return figure


def resemblances() -> Figure:
    """Top: the graph that each function gives. Bottom: new points, each tied to its best match."""
    figure, axes = grid(2, 3, 3.8)
    points = benchmarks()["moons"][0]
    rng = np.random.default_rng(1)
    queries = points[:40] + rng.normal(0, 0.25, (40, 2))
    for (top, bottom), name in zip(axes.T, ("log", "cosine", "rbf"), strict=True):
        with FamilyStore(":memory:") as store:
            labels = store.fit(points, resemblance=name).labels
            plot_graph(store, ax=top).set_title(f"{name}: {top.get_title()}")
            answer = store.predict(queries)
        plot_points(points, labels, bottom).set_title("new points; grey ones fit no family")
        bottom.collections[0].set_alpha(0.3)
        for query, nearest in zip(queries, answer.nearest, strict=True):
            bottom.plot(*np.transpose([query, points[nearest]]), color="black", linewidth=0.6)
        bottom.scatter(*queries.T, c=family_colours(answer.labels), marker="x", zorder=3)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    for draw in (comparison, threshold, resemblances):
        draw().savefig(folder / f"{draw.__name__}.png", dpi=100)


if __name__ == "__main__":
    main()

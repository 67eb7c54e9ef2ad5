"""Scores the families against known classes, beside the peers. Needs the `bench` extra.

scripts/benchmark quality FOLDER [--seeds 1] [--only SECTION ...]
"""

import itertools
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.sparse import coo_array
from sklearn.cluster import HDBSCAN
from sklearn.metrics import adjusted_rand_score

from benchmarks.data import KINDS, embedding_names, embeddings, grain_of, print_table, run_sections
from benchmarks.peers import PEERS, RIVALS, ari, as_singletons, score
from wfr_graph import WFR, FamilyStore, Member
from wfr_graph.graph.level import topics
from wfr_graph.graph.linkage.agglomerate import agglomerate

SAMPLES = (
    ("banking77", 2000),
    ("banking77", 400),
    ("clinc150", 1500),
    ("stackoverflow", 2000),
    ("stories", 600),
    ("agnews", 1000),
)


def sets(folder: Path, seed: int) -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    """Yields a title, the set's name, vectors and classes: whole sets, then small samples."""
    names = embedding_names(folder)
    for name in names:
        yield name, name, *embeddings(folder, name, seed)
    for name, rows in SAMPLES:
        if name in names:
            vectors, classes = embeddings(folder, name, seed)
            yield f"{name}, {rows:,} rows", name, vectors[:rows], classes[:rows]


def print_scores(title: str, header: list[str], scores: dict[str, list[list[float]]]) -> None:
    """Prints each set's mean over the seeds, then the means of the whole sets and the samples."""
    means = {name: np.mean(rows, axis=0) for name, rows in scores.items()}
    for group, sampled in (("whole sets", False), ("samples", True)):
        if rows := [means[name] for name in scores if name.endswith(" rows") == sampled]:
            means[f"mean of the {group}"] = np.mean(rows, axis=0)
    print_table(title, ["set", *header], ([name, *row] for name, row in means.items()))


def compare(folder: Path, seeds: int) -> None:
    scores: dict[str, list[list[float]]] = {}
    for seed in range(seeds):
        for title, _, vectors, classes in sets(folder, seed):
            found = [WFR(random_state=seed).fit_predict(vectors)]
            found += [peer(vectors, len(set(classes) - {-1}), seed) for peer in PEERS.values()]
            scores.setdefault(title, []).append([score(vectors, classes, f) for f in found])
    print_scores("Default settings, ARI", ["wfr-graph", *PEERS], scores)


def calibrated(store: FamilyStore, vectors: np.ndarray, classes: np.ndarray, slips: float) -> float:
    """The mean ARI of five interviews, in which a share of the answers is wrong."""
    results = []
    for seed in range(5):
        store.fit(vectors, replace=True, random_state=seed)
        wrong = iter(np.random.default_rng(seed).permutation(20) < 20 * slips)

        def ask(a: Member, b: Member, wrong: Iterator[bool] = wrong) -> bool:
            return bool((classes[int(a.id)] == classes[int(b.id)]) != next(wrong))

        results.append(ari(classes, store.calibrate(ask).labels))
    return float(np.mean(results))


def guided(folder: Path, seeds: int) -> None:
    """What a user gains by saying a little."""
    scores: dict[str, list[list[float]]] = {}
    for seed in range(seeds):
        for title, name, vectors, classes in sets(folder, seed):
            with FamilyStore(":memory:") as store:
                store.fit(vectors, random_state=seed)
                best = store.evaluate({at: c for at, c in enumerate(classes) if c >= 0}).best_ari
                cuts = [store.families(level.tau).labels for level in store.levels()]
                row = [
                    score(vectors, classes, WFR(grain=grain_of(name)).fit_predict(vectors)),
                    max(ari(classes, cut) for cut in cuts),
                    *(calibrated(store, vectors, classes, slips) for slips in (0, 0.1)),
                ]
            scores.setdefault(title, []).append([*row, best])
    header = ["grain named", "best of five levels", "calibrated", "a tenth wrong", "best cut"]
    print_scores("With guidance, ARI", header, scores)


def resamples(folder: Path, seeds: int) -> None:
    def row(name: str) -> list[object]:
        ours, rivals = [], []
        for seed in range(1, 6):
            vectors, classes = embeddings(folder, name, seed)
            vectors, classes = (each[: len(each) * 9 // 10] for each in (vectors, classes))
            ours.append(score(vectors, classes, WFR().fit_predict(vectors)))
            rivals.append(max(score(vectors, classes, r(vectors, 0, 0)) for r in RIVALS.values()))
        return [name, min(ours), max(ours), np.mean(rivals), np.divide(ours, rivals).min()]

    header = ["set", "lowest", "highest", "best rival, mean", "lowest share of the best rival"]
    print_table("Five samples of 90%, ARI", header, map(row, embedding_names(folder)))


def steadiness(folder: Path, seeds: int) -> None:
    """Scores our default alone, and a second fit of the same vectors after a tiny change."""

    def row(name: str, seed: int) -> list[float]:
        vectors, classes = embeddings(folder, name, seed)
        moved = vectors + np.random.default_rng(seed).normal(0, 1e-5, vectors.shape).astype("f4")
        first, second = (WFR(random_state=seed).fit_predict(each) for each in (vectors, moved))
        return [ari(classes, first), len(set(first)), adjusted_rand_score(first, second)]

    scores = {name: [row(name, s) for s in range(seeds)] for name in embedding_names(folder)}
    print_scores("Vectors moved by 0.00001", ["ARI", "families", "agreement"], scores)


def kinds_left_out(folder: Path, seeds: int) -> None:
    """Chooses the constants of topics without one kind of data, and scores that kind."""
    choices = {"_CRISPNESS": (20, 33, 45), "_LASTING": (6, 12, 18), "_REACHED": (10, 16, 22)}
    grid = [dict(zip(choices, at, strict=True)) for at in itertools.product(*choices.values())]
    names, scores = [name for name in embedding_names(folder) if grain_of(name) == "topics"], []
    for name in names:
        vectors, classes = embeddings(folder, name, 0)
        with FamilyStore(":memory:") as store:
            store.fit(vectors)
            for constants in grid:
                with mock.patch.multiple(topics, **constants):
                    labels = store.recluster(dry_run=True, lean=False).labels
                scores.append(ari(classes, labels))
    table = np.reshape(scores, (len(names), len(grid)))
    kinds = np.array([next((k for k in KINDS if name in KINDS[k]), "broad") for name in names])
    rows = (
        [kind, table[out, table[~out].sum(axis=0).argmax()].mean(), table[out].mean()]
        for kind, out in ((kind, kinds == kind) for kind in np.unique(kinds))
    )
    print_table("Kinds left out, ARI", ["kind", "left out", "mean of the grid"], rows)


def shapes(folder: Path, seeds: int) -> None:
    methods = {
        "weighted linkage": WFR(linkage="weighted"),
        "the paper's rule": WFR(linkage="single"),
        "HDBSCAN, minimum size 15": HDBSCAN(min_cluster_size=15, copy=True),
    }

    def on(file: Path, method: WFR) -> float:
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
        [title, np.mean([on(f, method) for f in files]), *(on(f, method) for f in paper)]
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


def main() -> None:
    sections = [compare, steadiness, guided, resamples, kinds_left_out, shapes, strangers]
    run_sections(__doc__, [*sections, themes, merging])

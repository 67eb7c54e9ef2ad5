"""Scores lists of entities in which duplicates abound, are few, or are absent.

scripts/benchmark entities FOLDER [--seeds 1] [--only SECTION ...]

From each set come three lists. The *whole* one is scored by the F1 of its pairs, and so is the one
with *few* duplicates, which has one record of each entity and a second for a tenth of them. The
*clean* one has one record of each, and its score is its families over its records.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.data import KINDS, embeddings, print_table, run_sections, texts
from benchmarks.peers import as_singletons
from wfr_graph import FamilyStore
from wfr_graph.graph.level.pairs import pairs_within

LISTS = ("whole", "few", "clean")
BY_VECTORS = ("people", "papers", "citations", "sites", "songs", "leaves")
Sets = Callable[[int], Iterator[tuple[str, Any, np.ndarray]]]


def rows_of(classes: np.ndarray, kind: str, seed: int) -> np.ndarray:
    every, first = np.arange(len(classes)), np.unique(classes, return_index=True)[1]
    if kind == "whole":
        return every
    others = np.setdiff1d(every, first)
    second = others[np.unique(classes[others], return_index=True)[1]]
    rng, count = np.random.default_rng(seed), len(first) // 10 if kind == "few" else 0
    return rng.permutation(np.append(first, rng.permutation(second)[:count]))


def score(classes: np.ndarray, labels: np.ndarray) -> float:
    labels = as_singletons(labels)
    if not (true := pairs_within(classes)):
        return len(set(labels)) / len(labels)
    right = pairs_within(classes * (labels.max() + 1) + labels)
    return 2 * right / (true + pairs_within(labels))


def found(records: Any, fitted: float, **settings: Any) -> np.ndarray:
    """Fits that share of the records. The rest are inserted, and then the store is refreshed."""
    first = round(fitted * len(records))
    with FamilyStore(":memory:") as store:
        store.fit(records[:first], **settings)
        if first < len(records):
            store.insert(records[first:])
            store.refresh()
        return store.membership().labels


def report(title: str, sets: Sets, seeds: int, **settings: Any) -> None:
    scores: dict[str, list[list[float]]] = {}
    shares = {"one fit": 1, "half fitted": 0.5, "four fifths fitted": 0.8}
    for seed in range(seeds):
        for name, records, classes in sets(seed):
            lists = [rows_of(classes, kind, seed) for kind in LISTS]
            scores.setdefault(name, []).append(
                [
                    score(classes[rows], found([records[r] for r in rows], share, **settings))
                    for share in shares.values()
                    for rows in lists
                ]
            )
    means = {name: np.mean(rows, axis=0) for name, rows in scores.items()}
    means["mean"] = np.mean(list(means.values()), axis=0)
    header = ["set", *(f"{how}: {kind}" for how in shares for kind in LISTS)]
    print_table(title, header, ([name, *row] for name, row in means.items()))


def spelling(folder: Path, seeds: int) -> None:
    def sets(seed: int) -> Iterator[tuple[str, Any, np.ndarray]]:
        for name in KINDS["duplicate records"]:
            yield name, texts(folder, name, seed), embeddings(folder, name, seed)[1]

    report("By spelling", sets, seeds, model="spelling")


def vectors(folder: Path, seeds: int) -> None:
    def sets(seed: int) -> Iterator[tuple[str, Any, np.ndarray]]:
        return ((name, *embeddings(folder, name, seed)) for name in BY_VECTORS)

    report("By vectors, with the grain given", sets, seeds, grain="entities")


def main() -> None:
    run_sections(__doc__, [spelling, vectors])

"""Scores the families of a store that grows, beside one fit.

scripts/benchmark growth FOLDER [--seeds 1] [--only SECTION ...]
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.data import embedding_names, embeddings, print_table, run_sections
from benchmarks.peers import ari
from wfr_graph import WFR, FamilyStore

BATCH = 100


def on_each_set(
    folder: Path, seeds: int, measure: Callable[[np.ndarray, np.ndarray], list[float]]
) -> list[list[object]]:
    """Returns a row for each set, and one of their means."""
    names = embedding_names(folder)
    values = [
        np.mean([measure(*embeddings(folder, name, seed)) for seed in range(seeds)], axis=0)
        for name in names
    ]
    return [
        [name, *row]
        for name, row in zip([*names, "mean"], [*values, np.nanmean(values, axis=0)], strict=True)
    ]


def refreshing(folder: Path, seeds: int) -> None:
    def measure(vectors: np.ndarray, classes: np.ndarray) -> list[float]:
        half, shares, again = len(vectors) // 2, [], 0
        with FamilyStore(":memory:") as store:
            store.fit(vectors[:half])
            for start in range(half, len(vectors), BATCH):
                before = store.membership().labels
                store.insert(vectors[start : start + BATCH])
                store.refresh()
                shares.append((store.membership().labels[:start] != before).mean())
                again += store.refresh().moved
            grown = ari(classes, store.membership().labels)
        return [ari(classes, WFR().fit_predict(vectors)), grown, 100 * np.mean(shares), again]

    header = ["set", "one fit", "refreshed", "old rows moved, %", "moved by a second refresh"]
    print_table("Fit half, then insert and refresh", header, on_each_set(folder, seeds, measure))


def from_a_handful(folder: Path, seeds: int) -> None:
    def grown(vectors: np.ndarray, classes: np.ndarray, first: int) -> float:
        with FamilyStore(":memory:") as store:
            store.fit(vectors[:first])
            for start in range(first, len(vectors), BATCH):
                store.insert(vectors[start : start + BATCH])
                store.refresh()
            return ari(classes, store.membership().labels)

    def measure(vectors: np.ndarray, classes: np.ndarray) -> list[float]:
        return [
            ari(classes, WFR().fit_predict(vectors)),
            *(grown(vectors, classes, n) for n in (1, 10)),
        ]

    header = ["set", "one fit", "from 1", "from 10"]
    print_table("Begun with a few, and only refreshed", header, on_each_set(folder, seeds, measure))


def has_own_family(labels: np.ndarray, members: np.ndarray) -> bool:
    """Most of them are in one family, and are most of it."""
    families, counts = np.unique(labels[members & (labels >= 0)], return_counts=True)
    if not len(families):
        return False
    size = (labels == families[counts.argmax()]).sum()
    return bool(2 * counts.max() > max(members.sum(), size))


def new_topics(folder: Path, seeds: int) -> None:
    def measure(vectors: np.ndarray, classes: np.ndarray) -> list[float]:
        kinds = np.random.default_rng(0).permutation(np.unique(classes))
        withheld = kinds[: -(-len(kinds) // 10)]
        late = np.isin(classes, withheld) | (np.arange(len(classes)) >= len(classes) // 2)
        order = np.argsort(late, kind="stable")
        vectors, classes, first = vectors[order], classes[order], int((~late).sum())
        once = WFR().fit_predict(vectors)
        wanted = [
            c for c in withheld if (classes == c).sum() > 1 and has_own_family(once, classes == c)
        ]
        took: dict[int, int] = {}
        with FamilyStore(":memory:") as store:
            store.fit(vectors[:first])
            for start in range(first, len(vectors), BATCH):
                store.insert(vectors[start : start + BATCH])
                store.refresh()
                labels = store.membership().labels
                for kind in set(wanted) - set(took):
                    members = classes[: len(labels)] == kind
                    if members.sum() > 1 and has_own_family(labels, members):
                        took[kind] = members.sum()
        born = [kind for kind in wanted if has_own_family(labels, classes == kind)]
        share = len(born) / len(wanted) if wanted else np.nan
        return [len(wanted), share, np.median([took[kind] for kind in born] or [np.nan])]

    header = ["set", "separated by one fit", "share born by refresh", "median records it took"]
    print_table("A tenth of the classes withheld", header, on_each_set(folder, seeds, measure))


def from_empty(folder: Path, seeds: int) -> None:
    def row(name: str) -> list[object]:
        vectors, classes = embeddings(folder, name, None)
        with FamilyStore(":memory:") as store:
            list(store.stream(list(enumerate(vectors)), batch_size=BATCH, refresh=True))
            return [
                name,
                ari(classes, WFR().fit_predict(vectors)),
                ari(classes, store.membership().labels),
            ]

    names = [name for name in embedding_names(folder) if name in ("stories", "songs", "banking77")]
    print_table("Streamed in file order", ["set", "one fit", "kept current"], map(row, names))


def reclustering(folder: Path, seeds: int) -> None:
    def measure(vectors: np.ndarray, classes: np.ndarray) -> list[float]:
        most = len(vectors) * 10 // 11
        with FamilyStore(":memory:") as store:
            old = store.fit(vectors[:most]).labels
            store.insert(vectors[most:])
            later = store.recluster().labels
        return [(later[:most] == old).mean(), ari(classes, later)]

    header = ["set", "old rows that keep their id", "ARI"]
    print_table("A recluster after 10% growth", header, on_each_set(folder, seeds, measure))


def main() -> None:
    run_sections(__doc__, [refreshing, from_a_handful, new_topics, from_empty, reclustering])

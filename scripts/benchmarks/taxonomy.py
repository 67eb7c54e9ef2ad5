"""Measures themes, and categories that are taught by their names.

scripts/benchmark taxonomy FOLDER [--seeds 3] [--only SECTION ...]

A set's column `label` has each class's name, and `theme`, if it has one, a broader class.
"""

import time
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from benchmarks.data import embedding_names, embeddings, print_table, run_sections, texts, timed
from benchmarks.peers import as_singletons
from wfr_graph import FamilyStore, embed
from wfr_graph.store.topics import theme_words, theming
from wfr_graph.text.embedding.embed import DEFAULT_MODEL

Measure = Callable[[FamilyStore, np.ndarray, Callable[[str], list[str]]], list[float] | None]


def report(title: str, header: list[str], measure: Measure, folder: Path, seeds: int) -> None:
    """`measure` gets an empty store, the vectors, and a function that returns a column."""
    means = {}
    for name in embedding_names(folder, nested=False):
        found = []
        for seed in range(seeds):
            with FamilyStore(":memory:") as store:
                vectors = embeddings(folder, name, seed)[0]
                found.append(
                    measure(store, vectors, lambda c, n=name, s=seed: texts(folder, n, s, c))
                )
        if found[0]:
            means[name] = np.mean(found, axis=0)
    means["mean"] = np.mean(list(means.values()), axis=0)
    print_table(title, ["set", *header], ([name, *row] for name, row in means.items()))


def themes_in(store: FamilyStore) -> np.ndarray:
    theme = {each.family: each.theme for each in store.summaries()}
    return np.array([theme.get(family, -1) for family in store.membership().labels])


def ari(classes: list[str], labels: np.ndarray) -> float:
    return float(adjusted_rand_score(classes, as_singletons(labels)))


def levels(folder: Path, seeds: int) -> None:
    def measure(
        store: FamilyStore, vectors: np.ndarray, column: Callable[[str], list[str]]
    ) -> list[float]:
        labels = store.fit(vectors).labels
        scores = [ari(column("label"), each) for each in (labels, themes_in(store))]
        return [*scores, max(scores)]

    report("ARI of the stored levels", ["families", "themes", "the better"], measure, folder, seeds)


def told(folder: Path, seeds: int) -> None:
    def measure(
        store: FamilyStore, vectors: np.ndarray, column: Callable[[str], list[str]]
    ) -> list[float] | None:
        if (count := len(set(classes := column("theme")))) < 2:
            return None
        store.fit(vectors, n_themes=count)
        peer = KMeans(count, n_init=10, random_state=0).fit_predict(vectors)
        return [ari(classes, themes_in(store)), ari(classes, peer)]

    report("ARI against `theme`, told how many", ["ours", "k-means"], measure, folder, seeds)


def lasting(folder: Path, seeds: int) -> None:
    def measure(
        store: FamilyStore, vectors: np.ndarray, column: Callable[[str], list[str]]
    ) -> list[float]:
        rows, old = [{"text": text} for text in column("text")], len(vectors) * 4 // 5
        store.fit(vectors[:old], None, rows[:old])
        theme, labels = themes_in(store), {(t.theme, t.label) for t in store.themes()}
        store.insert(vectors[old:], None, rows[old:])
        store.recluster()
        kept = labels & {(t.theme, t.label) for t in store.themes()}
        return [float(np.mean(theme == themes_in(store)[:old])), len(kept) / len(labels)]

    header = ["records that keep their theme", "labels that stay"]
    report("After a quarter's growth and a recluster", header, measure, folder, seeds)


def named(store: FamilyStore) -> np.ndarray:
    names = store.names()
    return np.array([names.get(family, "") for family in store.membership().labels])


def categories(folder: Path, seeds: int) -> None:
    def measure(
        store: FamilyStore, vectors: np.ndarray, column: Callable[[str], list[str]]
    ) -> list[float]:
        names = np.unique(classes := np.array(column("label")))
        nearest = (vectors @ embed([name.replace("_", " ") for name in names]).T).argmax(axis=1)
        store.fit(vectors, model=DEFAULT_MODEL)
        made = store.teach(categories=names.tolist(), only=True)
        scores = [np.mean(each == classes) for each in (names[nearest], named(store))]
        store.undo(made)
        shuffled = list(dict.fromkeys(classes.tolist()))
        store.teach(categories=(given := [n for at, n in enumerate(shuffled) if at % 3 != 2]))
        found, listed = named(store), np.isin(classes, given)
        return [*scores, np.mean(found[~listed] == ""), np.mean((found == classes)[listed])]

    header = ["the nearest name", "`only`", "withheld that stay out", "the others that are right"]
    report("Categories from their names", header, measure, folder, seeds)


def cost(folder: Path, seeds: int) -> None:
    spent = [0.0]

    def counted(function: Callable) -> Callable:
        def run(*arguments: object) -> object:
            start, found = time.perf_counter(), function(*arguments)
            spent[0] += time.perf_counter() - start
            return found

        return run

    def share(work: Callable, *arguments: object) -> np.ndarray:
        """Returns the seconds spent on themes, and those on all else."""
        spent[0] = 0
        seconds = timed(work, *arguments)
        return np.array([spent[0], seconds - spent[0]])

    def measure(
        store: FamilyStore, vectors: np.ndarray, column: Callable[[str], list[str]]
    ) -> list[float]:
        rows, old = [{"text": text} for text in column("text")], len(vectors) - 200
        fit, refresh = share(store.fit, vectors[:old], None, rows[:old]), np.zeros(2)
        for start in (old, old + 100):
            store.insert(vectors[start:][:100], None, rows[start:][:100])
            refresh += share(store.refresh)
        return [fit[0] / fit[1], refresh[0] / refresh[1]]

    with (
        patch.object(theming, "follow", counted(theming.follow)),
        patch.object(theme_words, "described", counted(theme_words.described)),
    ):
        report("What themes add", ["to a stored fit", "to a refresh"], measure, folder, seeds)


def main() -> None:
    run_sections(__doc__, [levels, told, lasting, categories, cost])

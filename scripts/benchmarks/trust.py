"""Measures how far the topics can be relied on: their number, steadiness, confidence and noise.

scripts/benchmark trust FOLDER [--seeds 1] [--only SECTION ...]
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from sklearn.metrics import f1_score, roc_auc_score

from benchmarks.data import embedding_names, embeddings, grain_of, print_table, run_sections
from benchmarks.peers import ari, k_means
from wfr_graph import WFR

Measure = Callable[[np.ndarray, np.ndarray, int], list[float]]


def report(
    title: str, header: list[str], folder: Path, seeds: int, names: list[str], measure: Measure
) -> None:
    values = [
        np.mean([measure(*embeddings(folder, name, s), s) for s in range(seeds)], axis=0)
        for name in names
    ]
    rows = zip([*names, "mean"], [*values, np.mean(values, axis=0)], strict=True)
    print_table(title, ["set", *header], ([name, *row] for name, row in rows))


def topic_sets(folder: Path) -> list[str]:
    return [name for name in embedding_names(folder) if grain_of(name) == "topics"]


def counts(folder: Path, seeds: int) -> None:
    def measure(vectors: np.ndarray, classes: np.ndarray, seed: int) -> list[float]:
        count = len(set(classes) - {-1})
        told, ten = (WFR(n_families=n, random_state=seed).fit_predict(vectors) for n in (count, 10))
        return [
            ari(classes, told),
            ari(classes, k_means(vectors, count, seed)),
            np.bincount(ten).max() / len(ten),
        ]

    header = ["n_families", "k-means", "largest of ten"]
    report("Told the number of classes", header, folder, seeds, topic_sets(folder), measure)


def steadiness(folder: Path, seeds: int) -> None:
    def measure(vectors: np.ndarray, classes: np.ndarray, seed: int) -> list[float]:
        most, fifth = len(vectors) * 9 // 10, len(vectors) // 5
        whole, part, small = (
            WFR(random_state=seed).fit_predict(vectors[:n]) for n in (None, most, fifth)
        )
        gain = ari(classes[:fifth], whole[:fifth]) - ari(classes[:fifth], small)
        return [ari(classes, whole), ari(whole[:most], part), gain]

    header = ["ARI", "agreement with nine tenths", "on a fifth, less its own fit"]
    report("More or fewer rows", header, folder, seeds, embedding_names(folder), measure)


def confidence(folder: Path, seeds: int) -> None:
    def measure(vectors: np.ndarray, classes: np.ndarray, seed: int) -> list[float]:
        found, known = WFR(random_state=seed).fit(vectors), classes >= 0
        table = np.zeros((found.n_families_, classes.max() + 1))
        np.add.at(table, (found.labels_[known], classes[known]), 1)
        right = table.argmax(axis=1)[found.labels_[known]] == classes[known]
        sure = found.probabilities_[known]
        return [
            roc_auc_score(right, sure),
            right.mean(),
            right[np.argsort(sure)[: len(sure) // 10]].mean(),
        ]

    header = ["AUC", "right", "right in the least sure tenth"]
    report(
        "Its family's commonest class is its own",
        header,
        folder,
        seeds,
        topic_sets(folder),
        measure,
    )


def noise(folder: Path, seeds: int) -> None:
    def scores(seed: int) -> list[float]:
        def rows(name: str, count: int | None = None) -> np.ndarray:
            return embeddings(folder, name, seed)[0][:count]

        def flagged(vectors: np.ndarray) -> np.ndarray:
            return WFR(outliers="noise", random_state=seed).fit_predict(vectors) < 0

        strays = np.vstack([rows("relations", 300), rows("stackexchange", 300)])
        chat, classes = embeddings(folder, "live_chat", seed)
        mixtures = [
            (rows("clinc150", 8000), rows("clinc150_out_of_scope")),
            (rows("banking77", 6000), strays),
            (rows("stories"), strays),
            (chat[classes >= 0], chat[classes < 0]),
        ]
        found = [
            f1_score(np.arange(len(a) + len(b)) >= len(a), flagged(np.vstack([a, b])))
            for a, b in mixtures
        ]
        return [*found, np.mean(found), *(flagged(rows(name)).mean() for name in clean)]

    clean = "banking77", "clinc150", "stories"
    titles = [f"F1, {name}" for name in ("clinc150", "banking77", "stories", "live_chat", "mean")]
    titles += [f"share flagged in {name} alone" for name in clean]
    values = np.mean([scores(seed) for seed in range(seeds)], axis=0)
    print_table("Noise", ["measure", "value"], zip(titles, values, strict=True))


def main() -> None:
    run_sections(__doc__, [counts, steadiness, confidence, noise])

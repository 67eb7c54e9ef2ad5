"""Scores the families of a store that grows, beside one fit.

python scripts/benchmark_growth.py FOLDER [--seeds 1] [--only SECTION ...]
"""

from pathlib import Path

import numpy as np
from benchmark_data import embedding_names, embeddings, print_table, run_sections
from sklearn.metrics import adjusted_rand_score

from wfr_graph import WFR, FamilyStore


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


if __name__ == "__main__":
    run_sections(__doc__, [growth])

"""Scores the ways of embedding text. Needs the `text` extra.

scripts/benchmark text FOLDER [--seeds 1] [--only SECTION ...]
"""

from pathlib import Path

import numpy as np

from benchmarks.data import (
    embedding_names,
    embeddings,
    grain_of,
    print_table,
    run_sections,
    texts,
    timed,
)
from benchmarks.peers import ari
from wfr_graph import WFR, FamilyStore, embed


def spelling(folder: Path, seeds: int) -> None:
    def scores(name: str, seed: int) -> list[float]:
        vectors, classes = embeddings(folder, name, seed)
        with FamilyStore(":memory:") as store:
            spelt = store.fit(texts(folder, name, seed), model="spelling").labels
        return [ari(classes, WFR().fit_predict(vectors)), ari(classes, spelt)]

    names = [n for n in embedding_names(folder) if grain_of(n) == "entities" and n != "leaves"]
    rows = ([n, *np.mean([scores(n, seed) for seed in range(seeds)], axis=0)] for n in names)
    print_table("Entities, ARI", ["set", "by meaning", "by spelling"], rows)


def spelling_speed(folder: Path, seeds: int) -> None:
    offers = texts(folder, "washers", 0) + texts(folder, "products", 0)
    titles = [f"{offers[n % len(offers)]} {n}" for n in range(100_000)]
    embedding, fitting = (
        timed(embed, titles, "spelling"),
        timed(WFR().fit, embed(titles, "spelling")),
    )
    row = [embedding, fitting, embedding / fitting]
    print_table("100,000 titles, seconds", ["embedding", "fit in memory", "ratio"], [row])


def long_texts(folder: Path, seeds: int) -> None:
    complaints, classes = texts(folder, "complaints", 0), embeddings(folder, "complaints", 0)[1]
    opening = " ".join(" ".join(texts(folder, "events", 0)[:40]).split()[:560])
    made = {
        "the first 100 words": embed([" ".join(text.split()[:100]) for text in complaints]),
        "whole": embed(complaints),
        "whole, after the same 560 words": embed([f"{opening} {text}" for text in complaints]),
    }
    rows = (
        [
            how,
            np.mean([ari(classes, WFR(random_state=s).fit_predict(vectors)) for s in range(seeds)]),
        ]
        for how, vectors in made.items()
    )
    print_table("Complaints", ["read", "ARI"], rows)


def main() -> None:
    run_sections(__doc__, [spelling, spelling_speed, long_texts])

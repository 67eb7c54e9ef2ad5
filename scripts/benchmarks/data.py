"""Data and output that the benchmarks share.

A data folder holds `embeddings/NAME.npy` with `NAME.csv` (a `label` column, row for row), and
`shapes/NAME.npz` with `points` and `labels` (one row for each reference partition; 0 is noise).
A folder inside it may hold further `embeddings/`.
"""

import argparse
import csv
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from wfr_graph import watch

KINDS = {
    "intents": ("banking77", "clinc150", "mtop", "support_calls", "live_chat"),
    "news and posts": ("agnews", "stackoverflow", "tweet", "stories", "complaints", "multilingual"),
    "diffuse topics": ("stackexchange", "relations", "biomedical", "events"),
    "duplicate records": (
        "products",
        "citations",
        "sites",
        "songs",
        "server_logs",
        "washers",
        "papers",
        "people",
    ),
    "pictures and sound": ("leaves", "objects", "photos", "speakers"),
}
"""Any other set is taken to hold broad topics."""


def grain_of(name: str) -> str:
    return "entities" if name in (*KINDS["duplicate records"], "leaves") else "topics"


def _files(folder: Path) -> dict[str, Path]:
    files = (*sorted(folder.glob("embeddings/*.npy")), *sorted(folder.glob("*/embeddings/*.npy")))
    return {file.stem: file for file in files}


def embedding_names(folder: Path, nested: bool = True) -> list[str]:
    """The labelled sets of the folder and, if `nested`, of the data folders inside it."""
    files = {n: f for n, f in _files(folder).items() if nested or f.parent.parent == folder}
    return [name for name in files if not name.endswith("out_of_scope")]


def embeddings(folder: Path, name: str, seed: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Returns vectors and classes, shuffled unless `seed` is None. -1 is in no class."""
    vectors = np.load(path := _files(folder)[name]).astype(np.float32)
    with path.with_suffix(".csv").open(encoding="utf-8") as file:
        given = np.array([row["label"] for row in csv.DictReader(file)])
    classes = np.where(given == "-1", -1, np.unique(given, return_inverse=True)[1])
    order = slice(None) if seed is None else np.random.default_rng(seed).permutation(len(vectors))
    return vectors[order], classes[order]


def texts(folder: Path, name: str, seed: int | None, column: str = "text") -> list[str]:
    """Returns one of the set's columns, in the order that `embeddings` gives for this seed."""
    with _files(folder)[name].with_suffix(".csv").open(encoding="utf-8") as file:
        rows = [row.get(column, "") for row in csv.DictReader(file)]
    return (
        rows
        if seed is None
        else [rows[n] for n in np.random.default_rng(seed).permutation(len(rows))]
    )


def all_embeddings(folder: Path) -> np.ndarray:
    names = embedding_names(folder, nested=False)
    vectors = np.vstack([embeddings(folder, name, None)[0] for name in names])
    return vectors[np.random.default_rng(0).permutation(len(vectors))]


def generated(count: int, dimension: int = 384, seed: int = 0) -> np.ndarray:
    """Unit vectors in uneven clusters, each spread over 12 directions of its own, plus noise."""
    rng = np.random.default_rng(seed)
    clusters = int(count**0.5 / 2)
    shares = rng.lognormal(size=clusters)
    classes = rng.choice(clusters, count, p=shares / shares.sum())
    themes = rng.normal(size=(20, dimension))
    vectors = np.empty((count, dimension), dtype=np.float32)
    for cluster in range(clusters):
        rows = np.flatnonzero(classes == cluster)
        block = 0.25 * rng.normal(size=(len(rows), 12)) @ rng.normal(size=(12, dimension))
        block += 0.7 * (themes[cluster % 20] + rng.normal(size=dimension))
        block += 0.25 * rng.standard_normal(block.shape, dtype=np.float32)
        vectors[rows] = block / np.linalg.norm(block, axis=1, keepdims=True)
    return vectors


def recall(vectors: np.ndarray, database: str, sample: int = 500) -> float:
    """The share of true neighbours in a store's lists, for a sample. Ids must be row numbers."""
    import sqlalchemy as sa

    rows = np.random.default_rng(0).choice(len(vectors), sample, replace=False)
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    query = sa.text("SELECT neighbor FROM wfr_neighbors WHERE id = :id")
    shares = []
    with sa.create_engine(database, poolclass=sa.NullPool).connect() as connection:
        for part in np.array_split(rows, 10):
            for row, cosines in zip(part, vectors[part] @ vectors.T / lengths, strict=True):
                listed = [int(id_) for id_ in connection.scalars(query, {"id": str(row)})]
                # Copies of a vector count once, as they do in the lists.
                nearest = np.argpartition(-cosines, 400)[:400]
                distinct = nearest[np.unique(vectors[nearest], axis=0, return_index=True)[1]]
                bar = np.sort(cosines[distinct])[-len(listed) - 1]
                shares.append(np.mean(cosines[listed] >= bar - 1e-6))
    return float(np.mean(shares))


def print_table(title: str, header: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
    header = list(header)
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def run_sections(usage: str, sections: list[Callable[[Path, int], None]]) -> None:
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=usage)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=by_name, default=list(by_name))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.only:
        by_name[name](options.folder, options.seeds)


def timed(function: Callable[..., object], *arguments: object, **named: object) -> float:
    start = time.perf_counter()
    function(*arguments, **named)
    return time.perf_counter() - start


@contextmanager
def stages(title: str) -> Iterator[Counter[str]]:
    """Prints how long each stage of the work inside took, and fills those seconds in."""
    marks: list[tuple[str, float]] = []
    seconds: Counter[str] = Counter()
    with watch(lambda stage, share: marks.append((stage, time.perf_counter()))):
        yield seconds
    for (stage, start), (_, end) in pairwise([*marks, ("", time.perf_counter())]):
        seconds[stage] += end - start
    print(
        f"{title}:",
        ", ".join(f"{stage} {value:.2f}" for stage, value in seconds.items()),
        flush=True,
    )


def peak_bytes() -> int:
    """This process's peak resident memory, on Linux. `getrusage` would include its parent's."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024


def apart(function: Callable[..., Any], *arguments: object) -> Any:
    """Runs a function in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()

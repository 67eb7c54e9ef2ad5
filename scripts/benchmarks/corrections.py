"""Measures what corrections gain, and what they cost. Needs the `bench` extra.

scripts/benchmark corrections FOLDER [--seeds 1] [--only SECTION ...]
"""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.stats import ortho_group
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.semi_supervised import LabelSpreading

from benchmarks.data import (
    embedding_names,
    embeddings,
    generated,
    grain_of,
    print_table,
    run_sections,
    timed,
)
from benchmarks.peers import ari
from wfr_graph import FamilyStore, InputError, Suggestion


def with_means(title: str, header: list[str], scores: dict[str, list[list[float]]]) -> None:
    means = {name: np.mean(rows, axis=0) for name, rows in scores.items()}
    means["mean"] = np.mean(list(means.values()), axis=0)
    print_table(title, ["set", *header], ([name, *row] for name, row in means.items()))


def in_a_class(folder: Path, name: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Leaves out the rows without a class, about which nobody could teach or answer."""
    vectors, classes = embeddings(folder, name, seed)
    return vectors[classes >= 0], classes[classes >= 0]


def five_of_each(classes: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The rows are shuffled already."""
    return np.concatenate([np.flatnonzero(classes == each)[:5] for each in chosen])


def taught(store: FamilyStore, vectors: np.ndarray, classes: np.ndarray, rows: np.ndarray) -> int:
    """Identical vectors cannot have two labels, so only the first of them is taught."""
    rows = rows[np.unique(vectors[rows], axis=0, return_index=True)[1]]
    return store.teach(dict(zip(rows.tolist(), classes[rows].tolist(), strict=True))).id or 0


def teaching(folder: Path, seeds: int) -> None:
    scores: dict[str, list[list[float]]] = {}
    for name in (name for name in embedding_names(folder) if grain_of(name) == "topics"):
        for seed in range(seeds):
            vectors, classes = in_a_class(folder, name, seed)
            every, rows = np.unique(classes), five_of_each(classes, np.unique(classes))
            given = np.full(len(classes), -1)
            given[rows] = classes[rows]
            centres = np.array([vectors[given == each].mean(axis=0) for each in every])
            half = np.random.default_rng(seed).permutation(every)[: len(every) // 2]
            with FamilyStore(":memory:") as store:
                default = store.fit(vectors, random_state=seed).labels
                lesson = taught(store, vectors, classes, five_of_each(classes, half))
                of_half = store.membership().labels
                store.undo(lesson)
                taught(store, vectors, classes, rows)
                ours = store.membership().labels
                again = store.recluster(lean=False).labels
            spreading = [
                LabelSpreading("knn", n_neighbors=k, alpha=alpha, max_iter=100)
                .fit(vectors, given)
                .transduction_
                for k, alpha in ((7, 0.2), (20, 0.9))
            ]
            k_means = KMeans(len(every), init=centres, n_init=1).fit_predict(vectors)
            rest, others = given < 0, ~np.isin(classes, half)
            found = [default, ours, again, k_means, *spreading]
            row = [adjusted_rand_score(classes[rest], labels[rest]) for labels in found]
            row += [adjusted_rand_score(classes[others], f[others]) for f in (default, of_half)]
            scores.setdefault(name, []).append(row)
    header = ["default", "taught", "reclustered", "k-means", "LabelSpreading", "the same, tuned"]
    header += ["other half, default", "other half, taught"]
    with_means("Five labels a class: ARI of the other records", header, scores)


def suggested(store: FamilyStore, count: int, page: int) -> Iterator[Suggestion]:
    for _ in range(count // page):
        yield from store.suggestions(page)


def at_random(store: FamilyStore, count: int, seed: int) -> Iterator[Suggestion]:
    """Each is about a random record, so that large families come up more often, as they should."""
    rng, total = np.random.default_rng(seed), len(store)
    for kind in rng.choice(["merge", "split", "move"], count).tolist():
        first = store.record(int(rng.integers(total))).member
        others = store.members(family=first.family) if kind == "split" else None
        pick = others[rng.integers(len(others))].id if others else int(rng.integers(total))
        yield Suggestion(kind, first, store.record(pick).member, 0, 0)


def true_answer(store: FamilyStore, classes: np.ndarray, asked: Suggestion) -> bool:
    """A family, or a part of one, stands for its commonest class."""
    labels = store.membership().labels

    def commonest(ids: object) -> int:
        return int(np.bincount(classes[ids]).argmax())

    ours, theirs = (labels[int(member.id)] for member in (asked.first, asked.second))
    if asked.kind == "move":
        return bool(classes[int(asked.first.id)] == commonest(labels == theirs))
    if asked.kind == "merge":
        return commonest(labels == ours) == commonest(labels == theirs)
    parts = store.split(int(ours), dry_run=True).parts
    return len({commonest(list(part.ids)) for part in parts}) > 1


def reviewing(folder: Path, seeds: int) -> None:
    scores: dict[str, list[list[float]]] = {}
    for name in embedding_names(folder):
        for seed in range(seeds):
            vectors, classes = in_a_class(folder, name, seed)
            row = []
            for page in (10, 50, None):
                with FamilyStore(":memory:") as store:
                    before = adjusted_rand_score(classes, store.fit(vectors).labels)
                    for asked in suggested(store, 50, page) if page else at_random(store, 50, seed):
                        with contextlib.suppress(InputError):
                            store.decide(asked, true_answer(store, classes, asked))
                    row.append(adjusted_rand_score(classes, store.membership().labels) - before)
            scores.setdefault(name, []).append([before, *row])
    with_means(
        "ARI gained by 50 answers", ["before", "ten at a time", "one list", "at random"], scores
    )


def reembedding(folder: Path, seeds: int) -> None:
    """`reembedded/NAME.npy` in the folder may hold a set's vectors by another model."""
    rows = []
    for name in embedding_names(folder):
        vectors, classes = embeddings(folder, name, 0)
        turned = vectors @ ortho_group.rvs(vectors.shape[1], random_state=0).astype(np.float32)
        # Copies must stay copies, which the rounding in a matrix product does not promise.
        _, first, vertex = np.unique(vectors, axis=0, return_index=True, return_inverse=True)
        cases = {"rotated": turned[first][vertex.ravel()]}
        if (other := folder / "reembedded" / f"{name}.npy").exists():
            cases["another model"] = np.load(other)[
                np.random.default_rng(0).permutation(len(turned))
            ]
        for case, new in cases.items():
            with FamilyStore(":memory:") as store:
                old = store.fit(vectors)
                for family in list(old.sizes)[:100]:
                    store.name(family, f"name {family}")
                named, result = store.names(), store.reembed(new)
                alive = {family: named[family] for family in named if family in result.sizes}
                kept = sum(store.names().get(family) == alive[family] for family in alive)
            scores = [ari(classes, each.labels) for each in (old, result)]
            same = float(np.mean(old.labels == result.labels))
            rows.append([name, case, same, *scores, f"{kept} of {len(alive)}"])
    header = ["set", "new vectors", "keep their id", "ARI before", "after", "living names kept"]
    print_table("reembed", header, rows)


def cost(folder: Path, seeds: int) -> None:
    """The families are of about 300 records at both sizes."""
    columns = {}
    for count in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as place, FamilyStore(Path(place, "a.db")) as store:
            fitted = store.fit(generated(count))
            a, b, c, d = sorted(fitted.sizes, key=lambda f: abs(fitted.sizes[f] - 300))[:4]
            of_c, of_d = (np.flatnonzero(fitted.labels == family).tolist() for family in (c, d))
            columns[f"{count:,}"] = {
                "merge": timed(store.merge, a, b),
                "undo": timed(store.undo, 1),
                "move": timed(store.move, of_c[:1], a, spread=True),
                "split": timed(store.split, c),
                "keep_apart": timed(store.keep_apart, *of_d[:2]),
                "teach": timed(store.teach, {of_d[0]: "x", of_d[1]: "y"}),
                "suggestions": timed(store.suggestions),
            }
    rows = ([work, *(each[work] for each in columns.values())] for work in columns["100,000"])
    print_table("Seconds on SQLite", ["work", *columns], rows)


def main() -> None:
    run_sections(__doc__, [teaching, reviewing, reembedding, cost])

"""Matches the rows of tables, beside Splink.

scripts/benchmark tables FOLDER [--seeds 1] [--only SECTION ...]

It reads `tables/NAME.csv`, whose column `true_id` tells the entities. One with a column `source`
is two lists. The lists *whole*, *few* and *clean* are those of the benchmark `entities`.
"""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.data import print_table, run_sections, stages, timed
from benchmarks.entities import LISTS, rows_of, score
from wfr_graph import FamilyStore

Listed = tuple[str, str, pd.DataFrame, np.ndarray]


def lists(folder: Path, seed: int, kinds: tuple[str, ...] = LISTS) -> Iterator[Listed]:
    for path in sorted(folder.glob("tables/*.csv")):
        frame = pd.read_csv(path, dtype=str).sample(frac=1, random_state=seed)
        classes = np.unique(frame.pop("true_id"), return_inverse=True)[1]
        for kind in kinds[:1] if "source" in frame else kinds:
            rows = rows_of(classes, kind, seed)
            yield (
                path.stem,
                kind,
                frame.iloc[rows].drop(columns="id").reset_index(drop=True),
                classes[rows],
            )


def fit(store: FamilyStore, frame: pd.DataFrame) -> np.ndarray:
    text, distinct = [c for c in frame if c != "source"], "source" if "source" in frame else None
    return store.fit(frame, text=text, model="spelling", distinct=distinct).labels


def by_splink(frame: pd.DataFrame) -> np.ndarray:
    """A plain configuration: Jaro-Winkler and frequencies on every column, and blocks on each
    column or pair of them that is rare enough. It is trained on two of those, and cut at 0.5."""
    from splink import DuckDBAPI, Linker, SettingsCreator, block_on
    from splink import comparison_library as comparisons

    plain = {name: f"column_{at}" for at, name in enumerate(frame) if name != "source"}
    frame, columns = frame.rename(columns=plain), list(plain.values())  # It puts names into SQL.
    frame = frame.apply(lambda cells: cells.str.lower()).assign(unique_id=range(len(frame)))
    keys = [(c,) for c in columns] + list(combinations(columns, 2))
    pairs = {key: int((frame.groupby(list(key)).size() ** 2).sum()) for key in keys}
    keys = [key for key in keys if pairs[key] < 30 * len(frame)]
    keys = [key for key in keys if len(key) == 1 or not {key[:1], key[1:]} & set(keys)][:8]
    rules, linking = [block_on(*key) for key in keys], "source" in frame
    settings = SettingsCreator(
        link_type="link_only" if linking else "dedupe_only",
        probability_two_random_records_match=1 / len(frame),
        blocking_rules_to_generate_predictions=rules,
        comparisons=[
            comparisons.JaroWinklerAtThresholds(c).configure(term_frequency_adjustments=True)
            for c in columns
        ],
    )
    parts = (
        [part.drop(columns="source") for _, part in frame.groupby("source")] if linking else [frame]
    )
    linker = Linker(list(map(DuckDBAPI().register, parts)), settings, log_level=logging.ERROR)
    linker.training.estimate_u_using_random_sampling(max_pairs=1e6, seed=1)
    for rule in rules[:2]:
        with suppress(ValueError):  # A probability may fall too near to 0.
            linker.training.estimate_parameters_using_expectation_maximisation(rule)
    found = linker.inference.predict(threshold_match_probability=0.5)
    groups = linker.clustering.cluster_pairwise_predictions_at_threshold(found, 0.5)
    return pd.factorize(groups.as_pandas_dataframe().sort_values("unique_id").cluster_id)[0]


def _report(
    title: str, header: list[str], scores: dict[tuple[str, str], list[list[float]]]
) -> None:
    print_table(
        title,
        ["table", "list", *header],
        ([*key, *np.mean(own, axis=0)] for key, own in scores.items()),
    )


def quality(folder: Path, seeds: int) -> None:
    scores: dict[tuple[str, str], list[list[float]]] = {}
    for name, kind, frame, classes in (
        each for seed in range(seeds) for each in lists(folder, seed)
    ):
        with FamilyStore(":memory:") as store, store.sibling("halves") as grown:
            whole = fit(store, frame)
            fit(grown, frame[: len(frame) // 2])
            grown.insert(frame[len(frame) // 2 :].reset_index(drop=True))
            grown.refresh()
            found = whole, grown.membership().labels
        scores.setdefault((name, kind), []).append([score(classes, each) for each in found])
    _report("Ours", ["one fit", "half fitted, the rest inserted and refreshed"], scores)


def splink(folder: Path, seeds: int) -> None:
    scores: dict[tuple[str, str], list[list[float]]] = {}
    for name, kind, frame, classes in (
        each for seed in range(seeds) for each in lists(folder, seed)
    ):
        scores.setdefault((name, kind), []).append([score(classes, by_splink(frame))])
    _report("Splink", ["score"], scores)


def review(folder: Path, seeds: int) -> None:
    scores = {}
    for name, kind, frame, classes in lists(folder, 0, ("whole",)):
        with FamilyStore(":memory:") as store:
            before, asked = score(classes, fit(store, frame)), store.suggestions(50)
            wrong = [
                (classes[s.first.id] == classes[s.second.id]) == (s.kind == "merge") for s in asked
            ]
            found = store.calibrate(lambda a, b, c=classes: c[a.id] == c[b.id], questions=60)
            scores[name, kind] = [[float(np.mean(wrong)), before, score(classes, found.labels)]]
    _report(
        "Review", ["suggestions that find a mistake", "F1", "after 60 answers to calibrate"], scores
    )


def people(count: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Made-up people, a fifth of whose rows are copies with slips and gaps."""
    rng, first = np.random.default_rng(0), count * 4 // 5
    syllables = np.array(
        [a + b for a in "bdfghjklmnprstvz" for b in ("a", "e", "i", "o", "u", "an", "er")]
    )

    def words(known: int) -> np.ndarray:
        made, often = (
            np.array(["".join(w) for w in rng.choice(syllables, (known, 3))]),
            1 / (np.arange(known) + 20),
        )
        return rng.choice(made, first, p=often / often.sum())

    def numbers(low: int, high: int) -> np.ndarray:
        return rng.integers(low, high, first).astype(str)

    born = (np.datetime64("1930-01-01") + rng.integers(27_000, size=first)).astype(str)
    street = numbers(1, 200) + " " + words(20_000) + " road"
    columns = {"given": words(3000), "surname": words(20_000), "born": born, "street": street}
    frame = pd.DataFrame(columns | {"town": words(500), "phone": numbers(10**8, 10**9)})
    classes = np.append(np.arange(first), rng.integers(first, size=count - first))

    def slipped(cell: str) -> str | None:
        luck, at = rng.random(), rng.integers(len(cell))
        return None if luck < 0.08 else cell[:at] + cell[at + 1 :] if luck < 0.3 else cell

    return pd.concat([frame, frame.iloc[classes[first:]].map(slipped)], ignore_index=True), classes


def speed(folder: Path, seeds: int) -> None:
    rows = []
    for frame, classes in map(people, (2_000, 10_000, 100_000)):
        found = {}
        with (
            tempfile.TemporaryDirectory() as at,
            FamilyStore(Path(at, "a.db")) as store,
            stages("ours"),
        ):
            ours = timed(lambda f=frame, to=found: to.update(ours=fit(store, f)))
        theirs = timed(lambda f=frame, to=found: to.update(theirs=by_splink(f)))
        rows.append(
            [len(frame), ours, theirs, ours / theirs, *(score(classes, f) for f in found.values())]
        )
    print_table(
        "Generated people", ["rows", "ours, s", "Splink, s", "ratio", "our F1", "its F1"], rows[1:]
    )


def main() -> None:
    run_sections(__doc__, [quality, splink, review, speed])

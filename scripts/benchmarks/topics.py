"""Measures labels, trends and windows.

scripts/benchmark topics FOLDER [--seeds 10] [--only SECTION ...]
"""

import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.data import embeddings, generated, print_table, run_sections, texts, timed
from benchmarks.service import serving
from wfr_graph import FamilyStore, watch

WEEK, START = 7 * 86_400, 1_767_571_200


def labelling_share(
    store: FamilyStore, *arguments: object, **settings: object
) -> tuple[float, float]:
    """Returns the seconds of a fit, and what labelling adds to the rest of it."""
    began: dict[str, float] = {}
    with watch(lambda stage, share: began.setdefault(stage, time.perf_counter())):
        seconds = timed(store.fit, *arguments, **settings)
    spent = began["Committing"] - began["Labelling the families"]
    return seconds, spent / (seconds - spent)


def labels(folder: Path, seeds: int) -> None:
    rows = []
    for name in ("banking77", "stories", "products"):
        vectors, metadata = embeddings(folder, name, 0)[0], texts(folder, name, 0)
        metadata, old = [{"text": text} for text in metadata], len(vectors) * 10 // 11
        for change in ("refresh", "recluster"):
            with tempfile.TemporaryDirectory() as at, FamilyStore(Path(at, "a.db")) as store:
                share = labelling_share(store, vectors[:old], None, metadata[:old])[1]
                before = {each.family: each.label for each in store.summaries()}
                store.insert(vectors[old:], None, metadata[old:])
                getattr(store, change)()
                after = {each.family: each.label for each in store.summaries()}
            same = float(np.mean([after.get(family) == before[family] for family in before]))
            rows.append([name, change, same, len(after) - len(set(after.values())), share])
    header = ["set", "after 10% growth and", "labels unchanged", "repeated", "added to a fit"]
    print_table("Labels", header, rows)


def trends(folder: Path, seeds: int) -> None:
    """Over eight weeks, three classes come only in the last, and one triples there."""
    rows = []
    for seed in range(seeds):
        (vectors, classes), rng = embeddings(folder, "banking77", seed), np.random.default_rng(seed)
        *new, tripled = planted = rng.choice(classes.max() + 1, 4, replace=False)
        steady = rng.integers(8, size=len(classes))
        week = np.where(np.isin(classes, new), 7, steady)
        week[classes == tripled] = rng.integers(10, size=(classes == tripled).sum()).clip(max=7)
        hours = rng.random(len(week))
        metadata = [
            {"a": START + WEEK * a, "b": START + WEEK * b}
            for a, b in zip(week + hours, steady + hours, strict=True)
        ]
        with FamilyStore(":memory:") as store:
            family = store.fit(vectors, None, metadata, time_field="a").labels
            first = [classes[(family == t.family) & (week == 7)] for t in store.trends()[:5]]
            found = {np.bincount(each).argmax() for each in first if len(each)} & set(planted)
            store.recluster(time_field="b")
            rows.append([len(found), len(store.trends())])
    header = ["of four planted, among the first five", "flagged with random times"]
    print_table(f"Trends on banking77, mean of {seeds} seeds", header, [np.mean(rows, axis=0)])


def window(folder: Path, seeds: int) -> None:
    size, rows = 12_000, []
    vectors = generated(10 * size)

    def records(number: int) -> Iterator[dict[str, object]]:
        for row in range(number * size, (number + 1) * size):
            yield {"id": row, "vector": vectors[row], "at": START + WEEK * row / size}

    with tempfile.TemporaryDirectory() as at, FamilyStore(path := Path(at, "a.db")) as store:
        for number in range(10):
            answers = store.stream(records(number), refresh=True, window="7d", time_field="at")
            seconds = timed(list, answers)
            with closing(sqlite3.connect(path)) as database:
                tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
                count = "SELECT count(*) FROM {}".format
                held = sum(database.execute(count(*t)).fetchone()[0] for t in tables.fetchall())
            files = sum(file.stat().st_size for file in Path(at).rglob("*") if file.is_file())
            rows.append([number + 1, len(store), held, files / 1e6, seconds])
        assert store.check() == []
    print_table("A windowed stream", ["windows", "records", "rows", "files, MB", "seconds"], rows)


def cost(folder: Path, seeds: int) -> None:
    count, said = 1_000_000, texts(folder, "banking77", 0)
    times = START + 12 * WEEK * np.random.default_rng(0).random(count)
    metadata = [{"text": said[row % len(said)], "at": at} for row, at in enumerate(times.tolist())]
    with tempfile.TemporaryDirectory() as at, FamilyStore(Path(at, "a.db")) as store:
        fit, share = labelling_share(store, generated(count), None, metadata, time_field="at")
        work = {"list": store.summaries, "list --themes": store.themes, "trends": store.trends}
        rows = [["labels", share], *([name, timed(call) / fit] for name, call in work.items())]
    print_table(f"Share of a fit of a million, which took {fit:.0f} s", ["work", "share"], rows)


def page(folder: Path, seeds: int) -> None:
    """Needs the `dev` extra, and Chromium on the path."""
    from playwright.sync_api import sync_playwright

    count, said, rng = 200_000, texts(folder, "banking77", 0), np.random.default_rng(0)
    times, lands = START + 12 * WEEK * rng.random(count), rng.choice(["DE", "FR", "UK"], count)
    metadata = [
        {"text": said[row % len(said)], "at": at, "country": land, "rating": row % 5}
        for row, (at, land) in enumerate(zip(times.tolist(), lands.tolist(), strict=True))
    ]
    with tempfile.TemporaryDirectory() as at, FamilyStore(path := Path(at, "a.db")) as store:
        fit = timed(store.fit, generated(count), None, metadata, time_field="at")
        german = {"where": {"country": "DE"}}
        seconds = {
            "the list, by a field": timed(store.summaries, **german),
            "the list, by a field and a month": timed(store.summaries, since="30d", **german),
            "trends": timed(store.trends),
            "trends, by a field": timed(store.trends, **german),
            "a breakdown": timed(store.breakdown, "country"),
        }
        with serving(str(path)) as (_, port), sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            for visit in ("first", "second"):
                tab, start = browser.new_page(), time.perf_counter()
                tab.goto(f"http://127.0.0.1:{port}")
                tab.locator("#list .family").first.click()
                tab.get_by_text("Least sure first").wait_for()
                seconds[f"{visit} visit: a family is open"] = time.perf_counter() - start
                tab.get_by_text("Drawing the map…").wait_for(state="hidden")
                seconds[f"{visit} visit: the map is drawn"] = time.perf_counter() - start
    rows = ([name, took, took / fit] for name, took in seconds.items())
    print_table(f"{count:,} records, fitted in {fit:.0f} s", ["work", "s", "share of a fit"], rows)


def main() -> None:
    run_sections(__doc__, [labels, trends, window, cost, page])

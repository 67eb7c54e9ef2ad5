"""Filters, breakdowns, calendar periods, and how a notebook shows the results."""

import json
from collections import Counter
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from helpers import embeddings, on_sqlite

from wfr_graph import FamilyStore, InputError, show_report
from wfr_graph.store.lookup import search

POINTS, CLASSES = embeddings(600, centres=6, spread=1.3)
LANDS = ["DE", "FR", "DE", None, "<b>"]
METADATA = [
    {
        "text": "costs $5, not <b>$6</b>",
        "land": LANDS[n % 5],
        "stars": [5, "5", 5.0, "5.0", 1, "05", 2][n % 7],
        "user": {"paid": n % 2 == 0, "tags": ["a", "b"][: n % 3]},
        "day": str(date(2026, 1, 1) + timedelta(n // 5)),
    }
    for n in range(600)
]


@pytest.fixture
def fitted(store):
    store.fit(POINTS, metadata=METADATA, time_field="day", n_families=6)
    return store


def test_a_slice_is_the_same_records_everywhere(fitted, monkeypatch):
    monkeypatch.setattr(search, "_FURTHER", 30)
    labels, nearest = (
        fitted.membership().labels,
        [n.member.id for n in fitted.search(POINTS[0], 600)],
    )
    for how, holds in (
        ({"where": {"land": "DE"}, "since": "2026-03-01"}, lambda n: n % 5 in (0, 2) and n >= 295),
        ({"where": {"land": ["FR", None], "stars": "5"}}, lambda n: n % 5 in (1, 3) and n % 7 < 4),
        ({"where": {"user.paid": "TRUE", "user.tags": "b"}}, lambda n: n % 6 == 2),
        ({"where": {"user.paid": np.True_}}, lambda n: n % 2 == 0),
        ({"since": "2026-02-01", "until": "2026-03-01"}, lambda n: 155 <= n < 295),
        ({"until": date(2026, 1, 3)}, lambda n: n < 10),
        (
            {"containing": "17", "where": {"land": "DE"}},
            lambda n: "17" in str(n) and n % 5 in (0, 2),
        ),
        ({"containing": "NOT <B>", "until": "2026-01-03"}, lambda n: n < 10),
        ({"where": {"land": "nowhere"}}, lambda n: False),
    ):
        ids = [n for n in range(600) if holds(n)]
        assert [m.id for m in fitted.members(**how)] == ids
        assert fitted.within([*range(600), "gone"], **how) == [*map(holds, range(600)), False]
        assert fitted.page(**how).records == len(ids)
        summaries = fitted.summaries(**how)
        assert {s.family: s.size for s in summaries} == Counter(labels[ids].tolist())
        assert all(holds(s.typical.id) and s.typical.family == s.family for s in summaries)
        assert sum(fitted.timeline("year", **how).totals) == len(ids)
        assert [n.member.id for n in fitted.search(POINTS[0], 8, **how)] == [
            *filter(holds, nearest)
        ][:8]
        first = fitted.page(0, 5, least_sure=True, **how)
        rest = (
            fitted.page(0, None, after=first.after, least_sure=True, **how).items
            if first.after
            else []
        )
        sure = [member.confidence for member in first.items + rest]
        assert (len(sure), sure) == ((labels[ids] == 0).sum(), sorted(sure))
        assert fitted.trends("week", **how) == []
        assert sum(each.size for each in fitted.breakdown("land", **how)) == len(ids)
    with pytest.raises(InputError, match=r"No record has the field 'lnad'.*'land'"):
        fitted.summaries(where={"lnad": "DE"})
    with pytest.raises(InputError, match="one day lasts until the next day's date"):
        fitted.summaries(since="2026-02-01", until="2026-02-01")


@on_sqlite
def test_the_commands_take_a_slice(fitted, cli, url):
    flags = "--where", "land=DE", "--where", "land=FR", "--since", "2026-04-01", "--db", url
    assert sum(f["size"] for f in json.loads(cli("list-families", "--json", *flags).out)) == 90
    assert len(cli("export", *flags).out.splitlines()) == 91
    assert len(cli("export", "--until", "2026-01-03", "--db", url).out.splitlines()) == 11
    shown = cli("show", "0", "--count", "3", *flags)
    (first,) = fitted.summaries(families=[0], where={"land": ["DE", "FR"]}, since="2026-04-01")
    assert len(shown.out.splitlines()) == 3
    assert f"{first.size} records of the slice" in shown.err
    assert "0 of 6 families differ" in cli("breakdown", "stars", *flags).err
    told = cli("trends", "--period", "calendar-week", *flags).err
    assert "No family stands out in the latest calendar-week, from 27 Apr 2026." in told
    assert "No record dates from" in cli("trends", "--where", "day=2026-01-05", "--db", url).err
    assert "FIELD=VALUE" in cli("trends", "--where", "DE", "--db", url, status=2).err


@on_sqlite
def test_the_commands_explain_a_slice_that_gives_nothing(fitted, cli, url):
    for command in (["list-families"], ["breakdown", "stars"], ["show", "0"], ["trends"]):
        told = cli(*command, "--until", "2020-01-01", "--db", url).err
        assert "matches --until. The newest records date from about 30 Apr 2026." in told
    found = cli("search", str(POINTS[0].tolist()), "--where", "land=XX", "--db", url)
    assert (found.out, found.err) == ("", "No record matches --where.\n")
    assert "Try a shorter --period" in cli("trends", "--period", "year", "--db", url).err
    for typed in ("March", "03/04/2026", "Monday 2026-03-01"):
        told = cli("list-families", "--since", typed, "--db", url, status=2).err
        assert "such as 2026-01-31" in told
        assert "--" not in told


@on_sqlite
def test_trends_are_refused_if_since_leaves_nothing_to_compare_with(fitted):
    for period, since in (("calendar-month", "2026-03-01"), ("month", "2026-02-15")):
        with pytest.raises(InputError, match=f"no whole {period} before it"):
            fitted.trends(period, since=since, until="2026-04-01")
    assert fitted.trends("calendar-month", since="2026-02-01", until="2026-04-01") == []
    assert fitted.trends("year", since="2026-01-01") == []


def test_bare_days_select_by_each_records_own_day(store):
    times = ["2026-03-04T00:30:00+09:00", "4 Mar 2026 23:30 PST", "2026-03-04", None]
    times += ["2026-03-03T23:30:00-08:00", "2026-03-05T00:30:00+09:00"]
    store.fit(POINTS[:6], metadata=[{"at": at} for at in times], time_field="at")
    found = store.members(since="2026-03-04", until=date(2026, 3, 5))
    assert [member.time.isoformat() for member in found] == [
        "2026-03-04T00:30:00+09:00",
        "2026-03-04T23:30:00-08:00",
        "2026-03-04T00:00:00+00:00",
    ]
    moments = {"since": "2026-03-04T00:00:00Z", "until": "2026-03-05T00:00:00Z"}
    assert [member.id for member in store.members(**moments)] == [2, 4, 5]


def test_a_fields_values_are_counted_over_all_the_records(fitted):
    assert next(iter(fitted.values("stars"))) == "5"
    assert fitted.values("land") == {"DE": 240, "FR": 120, "": 120, "<b>": 120}
    assert (len(fitted.values("day")), fitted.values("land", "f")) == (120, {"FR": 120})


def test_calendar_periods_start_where_the_calendar_does(fitted):
    def starts(period, **more):
        line = fitted.timeline(period, 3, **more)
        return [f"{start:%a %d %b}" for start in line.starts], line.totals

    assert starts("day") == (["Tue 28 Apr", "Wed 29 Apr", "Thu 30 Apr"], (5, 5, 5))
    assert starts("calendar-week") == (["Mon 13 Apr", "Mon 20 Apr", "Mon 27 Apr"], (35, 35, 20))
    assert starts("calendar-month") == (["Sun 01 Feb", "Sun 01 Mar", "Wed 01 Apr"], (140, 155, 150))
    assert starts("quarter") == (["Thu 01 Jan", "Wed 01 Apr"], (450, 150))
    assert starts("quarter", until="2026-04-01") == (["Thu 01 Jan"], (450,))


@pytest.mark.parametrize("silent", [1, 2, 4, 6])
def test_a_topic_that_has_faded_to_nothing_is_found(silent):
    points, classes = embeddings(1200, centres=6, spread=1.3)
    week = np.random.default_rng(0).integers(0, np.where(classes == 0, 12 - silent, 12))
    start = datetime(2026, 1, 5, tzinfo=UTC)
    with FamilyStore(":memory:") as store:
        days = [{"at": str(start + timedelta(weeks=int(n)))} for n in week]
        labels = store.fit(points, metadata=days, time_field="at", n_families=6).labels
        (found,) = store.trends("calendar-week")
    assert (found.family, found.kind, found.recent) == (labels[classes == 0][0], "fading", 0)
    assert found.expected == pytest.approx(200 / (12 - silent), rel=0.3)


def test_breakdown_marks_what_is_planted_and_little_else():
    points, classes = embeddings(6000, centres=60)
    rng, ours = np.random.default_rng(0), np.flatnonzero(classes == 0)
    fields = {f"random{n}": rng.integers(n, size=6000).astype(str) for n in (2, 10, 50, 3000)}
    fields |= {"rare": (rng.random(6000) < 0.01) * 1, "money": rng.lognormal(0, 2, 6000).round(2)}
    fields |= {
        "land": np.where(rng.random(6000) < 0.06, "DE", "FR"),
        "stars": rng.integers(1, 6, 6000),
    }
    fields["land"][ours] = ["DE"] * 18 + ["FR"] * 82
    fields["stars"][ours] = rng.integers(1, 4, 100)
    rows = [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]
    with FamilyStore(":memory:") as store:
        family = store.fit(points, metadata=rows, n_families=60).labels[ours[0]]
        found = {name: store.breakdown(name) for name in fields}
    for name in list(fields)[:6]:
        marks = [c.unusual for each in found[name] for c in (*each.cells, each.mean)]
        assert np.mean(marks) <= 0.01 or sum(marks) == 1
    assert not any(each.cells for each in found["money"])
    ((marked, (cell,)),) = (
        (each.family, each.unusual[:1]) for each in found["land"] if each.unusual
    )
    assert (marked, cell.value, cell.count, round(cell.expected)) == (family, "DE", 18, 6)
    (low,) = (each for each in found["stars"] if each.mean.unusual)
    assert (low.family, low.mean.value) == (family, pytest.approx(fields["stars"][ours].mean()))
    assert {cell.value for cell in low.unusual if not cell.count} == {"4", "5"}


@on_sqlite
def test_a_notebook_shows_tables_and_the_report(fitted, browser):
    fitted.name(0, "<b>named</b>")
    fitted.insert(POINTS[CLASSES[0] == CLASSES] + 0.01, metadata=[{"day": "2026-04-30"}] * 100)
    shown = (
        fitted,
        fitted.membership(),
        fitted.summaries(),
        fitted.breakdown("land"),
        fitted.trends(),
    )
    with browser.new_page() as page:
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        page.set_content("".join(each._repr_html_() for each in (*shown, show_report(fitted))))
        assert [table.locator("tr").count() for table in page.locator("table").all()] == [
            7,
            7,
            7,
            7,
            2,
        ]
        assert "<b>named</b>" in page.inner_text("table")
        report = page.frame_locator("iframe")
        report.locator("button.link:has-text('named')").first.click()
        assert report.locator(".member").count() > 0
        assert (errors, page.locator("b").count(), report.locator("b").count()) == ([], 0, 0)
    assert fitted.sibling("none")._repr_html_() is None

"""Records' times, and what builds on them: trends, expiry and windows."""

import json
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from helpers import dump, embeddings
from hypothesis import given
from hypothesis import strategies as st

from wfr_graph import FamilyStore, InputError
from wfr_graph.store.topics.surprise import Surprise
from wfr_graph.values.times import as_datetime, read_times

WHEN = datetime(2026, 3, 14, 15, 9, 26, tzinfo=UTC)
MIDNIGHT, START = WHEN.replace(hour=0, minute=0, second=0), datetime(2026, 1, 5, tzinfo=UTC)
POINTS, CLASSES = embeddings(1600, centres=8)


def read(value, order=None):
    return read_times([value], order, str)[0][0]


@pytest.mark.parametrize(
    "value",
    [
        "2026-03-14T15:09:26Z",
        "2026-03-14 15:09:26",
        "2026-03-14T16:09:26.000+01:00",
        "2026-03-14 15:09:26 UTC",
        "2026-03-14 15:09:26+00",
        "2026/03/14 15:09:26",
        "20260314150926",
        "Sat 14/03/2026 15.09.26",
        "Mar 14, 2026, 4:09:26\u202fPM GMT+1",
        "14\u00a0Mar\u00a02026 15:09:26",
        "14/03/2026 15:09:26",
        "3/14/26, 3:09:26 PM",
        "14.03.2026 15:09:26",
        "Sat, 14 Mar 2026 07:09:26 PST",
        "Sat Mar 14 15:09:26 +0000 2026",
        "Sat Mar 14 2026 16:09:26 GMT+0100 (Central European Standard Time)",
        "Mar 14 2026 16:09:26 GMT +01:00",
        "Mar 14 2026 4:09:26 PM UTC+1",
        "Mar 14 2026 07:09:26 PST-0800",
        "2026-03-14 16:09:26.000 +0100 CET",
        "2026-03-14 15:09:26 +0000 UTC",
        "2026-03-14T16:09:26+01:00[Europe/Paris]",
        "14/Mar/2026:08:09:26 -0700",
        "March 14th, 2026 at 3:09:26 pm",
        1773500966,
        "1773500966000",
        1773500966e6,
        1773500966 * 10**9,
        {"$date": {"$numberLong": "1773500966000"}},
        {"_seconds": 1773500966, "_nanoseconds": 0},
        WHEN,
        np.datetime64("2026-03-14T15:09:26.000000000"),
    ],
    ids=str,
)
def test_a_time_is_read_as_people_write_it(value):
    assert read(value) == WHEN.timestamp()


@pytest.mark.parametrize(
    ("value", "form"),
    [("202603141509", None), ("14-03-2026 15.09", None), ("073/2026 15h09", "%j/%Y %Hh%M")],
)
def test_a_time_to_the_minute_is_read_whole(value, form):
    assert read_times([value], None, str, form)[0] == [WHEN.timestamp() - 26]


@pytest.mark.parametrize(
    "value", ["2026-03-14", 20260314, "14 March 2026", "14-Mar-26", 46095, WHEN.date()]
)
def test_a_date_is_its_midnight(value):
    assert read(value) == MIDNIGHT.timestamp()


@pytest.mark.parametrize(
    "value",
    [
        "soon",
        "March 14",
        "15:09",
        "Monday",
        7,
        True,
        [2026],
        {"a": 1},
        "2026-02-30",
        "1e400",
        "13/13/2026",
        "2026-03-14 15:09 IST",
    ],
    ids=str,
)
def test_what_is_no_time_is_refused(value):
    with pytest.raises(InputError, match=r"^0: "):
        read(value)


@given(st.text("0123456789/-.:TZ+ eMarPM,", max_size=25) | st.floats() | st.integers())
def test_anything_is_a_time_or_a_clear_refusal(value):
    try:
        seconds = read(value)
    except InputError as error:
        message = str(error)
    else:
        assert np.isnan(seconds) == (str(value).strip() in ("", "-", "nan"))
        assert np.isnan(seconds) or read(as_datetime(seconds).isoformat()) == pytest.approx(
            seconds, abs=1e-3
        )
        return
    assert message.startswith("0: ")


def test_an_ambiguous_date_is_refused_until_its_order_is_known(store, sql):
    def dated(*dates):
        return POINTS[len(store) :][: len(dates)], None, [{"At": each} for each in dates]

    with pytest.raises(InputError, match="Record 1, field 'At': '03/04/2026' is ambiguous"):
        store.fit(*dated("2026-01-01", "03/04/2026"), time_field="At")
    with pytest.raises(InputError, match=r"No record has a time in the field 'at'.*'At'"):
        store.fit(*dated("2026-01-01"), time_field="at")
    store.fit(*dated("03/04/2026", "25/04/2026", ""), time_field="At")
    store.insert(*dated("05/06/2026"))
    before = dump(sql)
    with pytest.raises(InputError, match="'06/25/2026' does not fit the order dmy"):
        store.insert(*dated("06/25/2026"))
    assert dump(sql) == before
    times = [member.time and member.time.date() for member in store.members()]
    assert times == [date(2026, 4, 3), date(2026, 4, 25), None, date(2026, 6, 5)]
    assert sql("SELECT id FROM wfr_membership WHERE time > '2026-05-01'") == [("3",)]


def test_without_a_field_the_time_is_that_of_storing_until_one_is_named(store):
    before = datetime.now(UTC)
    store.fit(POINTS[:20], None, [{"at": "2020-02-02"}] * 20)
    store.insert(POINTS[20:21])
    assert all(before <= member.time <= datetime.now(UTC) for member in store.members())
    store.recluster(time_field="at")
    store.insert(POINTS[:1], [0], [{"at": "2021-02-02"}], replace=True)
    assert [m.time and m.time.year for m in store.members()] == [2021, *[2020] * 19, None]


def spread_over_weeks(week):
    days = 7 * (week + np.random.default_rng(1).random(len(week)))
    return [{"at": START + timedelta(days=each)} for each in days.tolist()]


def test_trends_name_the_new_the_growing_and_the_fading(store, cli, url):
    rng = np.random.default_rng(0)
    week = rng.integers(8, size=1600)
    week[CLASSES == 0] = 7
    week[CLASSES == 1] = rng.integers(12, size=200).clip(max=7)
    week[CLASSES == 2] = rng.integers(7, size=200)
    labels = store.fit(POINTS, None, spread_over_weeks(week), time_field="at").labels
    found = store.trends("week")
    assert [(CLASSES[labels == t.family][0], t.kind) for t in found] == [
        (0, "new"),
        (1, "growing"),
        (2, "fading"),
    ]
    assert found[1].counts == tuple(np.bincount(week[CLASSES == 1]))
    assert found[1].expected == pytest.approx(200 / 12, rel=0.3)
    assert (found[0].recent, found[0].since) == (200, START + timedelta(weeks=7))
    assert store.timeline().totals == tuple(np.bincount(week))
    assert store.trends(until=START + timedelta(weeks=7)) == []
    for late in (START + timedelta(weeks=8, days=3), "2999-01-01"):
        assert (store.trends(until=late), store.timeline(until=late)) == (found, store.timeline())
    assert "·······█" in cli("trends", "--db", url).out
    assert json.loads(cli("trends", "--db", url, "--json").out)[0]["since"].startswith(
        "2026-02-23T"
    )


@pytest.mark.parametrize("volume", [0.1, 1, 5])
@pytest.mark.parametrize("burstiness", [None, 8])
def test_a_busy_or_unfinished_period_flags_next_to_nothing(volume, burstiness):
    rng, flagged = np.random.default_rng(0), []
    for _ in range(30):
        rates = np.outer(rng.lognormal(3, 1, 100), [*rng.uniform(0.5, 2, 11), volume])
        rates *= rng.gamma(burstiness, 1 / burstiness, rates.shape) if burstiness else 1
        flagged.append(Surprise.of(rng.poisson(rates)).flagged.sum())
    assert np.mean(flagged) < (3 if burstiness else 0.5)


def test_expire_deletes_what_is_older(store, cli, url):
    week = np.arange(400) % 8
    store.fit(POINTS[:400], None, spread_over_weeks(week), time_field="at")
    assert store.expire(datetime(2026, 1, 19)) == 100
    assert "Deleted 50 records" in cli("expire", "2026-01-26", "--db", url).err
    assert (store.membership().ids, store.check()) == (np.flatnonzero(week > 2).tolist(), [])
    assert store.expire("3000w") == 0
    with pytest.raises(InputError, match="before must be a time"):
        store.expire(None)
    with pytest.raises(InputError, match="not both"):
        store.expire("2026-02-02", window="1w")


def test_a_stream_keeps_only_its_window():
    def records():
        for n, vector in enumerate(POINTS[:600]):
            yield {
                "id": n,
                "vector": vector,
                "at": "2999-01-01" if n == 5 else START + timedelta(hours=n),
            }

    with FamilyStore(":memory:") as store:
        answers = store.stream(
            records(), batch_size=50, refresh=True, window="100h", time_field="at"
        )
        assert len(list(answers)) == 600
        assert (store.membership().ids, store.check()) == ([5, *range(499, 600)], [])
        with pytest.raises(InputError, match="window must be a duration"):
            store.stream([], window="3m")


def test_sync_does_not_bring_expired_rows_back(store, sql):
    sql("CREATE TABLE t (id INTEGER PRIMARY KEY, embedding TEXT, at TEXT)")
    for n in range(30):
        sql(
            "INSERT INTO t VALUES (:n, :v, :at)",
            n=n,
            v=str(POINTS[n].tolist()),
            at=f"2026-01-{n + 1:02}",
        )
    with pytest.raises(InputError, match="time_field="):
        store.sync("t", window="9d")
    store.sync("t", window="9d", time_field="at")
    assert (store.sync("t").inserted, store.membership().ids) == (0, list(range(20, 30)))

"""Every family of topics is under one theme, which lasts."""

import csv
import io

import pytest
from freeze import restore
from helpers import embeddings, on_sqlite
from taxonomy import SUBJECT, SUBJECTS, embedder, families, texts, topic_of

from wfr_graph import FamilyStore, InputError


@pytest.fixture
def themed(store, url):
    with FamilyStore(url, embedder=embedder) as opened:
        opened.fit(texts(), n_themes=4)
        yield opened


def outline(store):
    return {t.theme: (t.title, sorted(map(topic_of, t.families))) for t in store.themes()}


def test_themes_are_the_subjects_and_sql_has_them(themed, sql):
    assert dict(outline(themed).values()) == {s: sorted(own) for s, own in SUBJECTS.items()}
    themed.name_theme(families(themed)["refund"].theme, "Money")
    stored = sql("SELECT theme, size, name, label FROM wfr_themes ORDER BY theme")
    assert stored == sorted((t.theme, t.size, t.name, t.label) for t in themed.themes())
    under = dict(sql("SELECT family, theme FROM wfr_families"))
    assert under == {each.family: each.theme for each in themed.summaries()}
    assert sorted(map(topic_of, themed.summaries(theme="Money"))) == sorted(SUBJECTS["billing"])
    assert [(t.theme, t.name) for t in themed.themes(count=2)] == [(None, None)] * 2


def test_themes_outlast_growth_and_a_recluster(themed):
    before = outline(themed)
    themed.insert(texts(each=10, seed=1))
    for step in (themed.refresh, themed.recluster):
        step()
        assert outline(themed) == before
    assert ([t.size for t in themed.themes()], themed.check()) == ([120] * 4, [])


@on_sqlite
def test_a_new_family_joins_a_theme_or_starts_one(store, url):
    with FamilyStore(url, embedder=embedder) as own:
        own.fit(texts([topic for topic in SUBJECT if topic != "cable"]))
        before = set(outline(own))
        own.insert(texts(["cable", "weather"], seed=1))
        own.refresh()
        found = families(own)
        assert found["cable"].theme in {found["battery"].theme, found["screen"].theme}
        assert set(outline(own)) - before == {found["weather"].theme}


@pytest.mark.parametrize("target", ["parcel", None])
def test_a_moved_family_stays_until_that_is_undone(themed, target):
    before, found = outline(themed), families(themed)
    made = themed.move_family(found["refund"].family, target and found[target].theme)
    moved = outline(themed)
    wanted = ["courier", "customs", "parcel", "refund"] if target else ["refund"]
    assert moved[families(themed)["refund"].theme][1] == wanted
    themed.recluster()
    assert {k: own for k, (_, own) in outline(themed).items()} == {
        k: own for k, (_, own) in moved.items()
    }
    themed.undo(made)
    assert (outline(themed), themed.check()) == (before, [])


def test_merges_splits_and_deletes_keep_the_sizes_true(themed):
    found = families(themed)
    themed.split(found["parcel"].family)
    themed.merge(found["refund"].family, found["cable"].family)
    themed.delete([n for n, text in enumerate(texts()) if "account" in text])
    sizes = {t.theme: (t.size, len(t.families)) for t in themed.themes()}
    wanted = {"parcel": (90, 4), "refund": (120, 3), "screen": (60, 2)}
    assert (sizes, themed.check()) == ({found[k].theme: v for k, v in wanted.items()}, [])


@on_sqlite
def test_asking_for_as_many_themes_as_families_gives_them_topics(store):
    points = embeddings(900, centres=6, spread=1.0)[0]
    store.fit(points)
    store.recluster(n_themes=6)
    assert [len(theme.families) > 1 for theme in store.themes()] == [True] * 6


def test_entities_have_no_themes(store):
    store.fit(embeddings(200, centres=100, spread=0.05)[0], grain="entities")
    assert (store.themes(), {each.theme for each in store.summaries()}) == ([], {None})
    with pytest.raises(InputError, match="theme"):
        store.move_family(0, None)


@on_sqlite
def test_trends_and_breakdowns_count_whole_themes(store, url):
    rows = [
        {
            "text": text,
            "at": f"2026-03-{28 if 'hardware' in text else 1 + n // 13:02}",
            "paid": "billing" in text,
        }
        for n, text in enumerate(texts())
    ]
    store.fit(embedder(texts()), None, rows, n_themes=4, time_field="at")
    found = families(store)
    first = store.trends(themes=True)[0]
    assert (first.family, first.theme, first.kind, first.recent) == (
        None,
        found["cable"].theme,
        "new",
        90,
    )
    paid = {row.theme: row.cells[0].value for row in store.breakdown("paid", themes=True)}
    assert [theme for theme, value in paid.items() if value == "true"] == [found["refund"].theme]


@on_sqlite
def test_the_commands_name_move_and_export(themed, url, cli):
    found = families(themed)
    cli("name", "--theme", found["parcel"].theme, "Shipping", "--db", url)
    cli("move-family", found["cable"].family, "Shipping", "--db", url)
    rows = csv.DictReader(io.StringIO(cli("export", "--db", url).out))
    assert sum(row["theme"] == str(found["parcel"].theme) for row in rows) == 120
    assert "Shipping" in cli("list-families", "--themes", "--db", url).out


def test_a_store_of_an_earlier_release_gets_themes_at_its_next_refresh(url):
    restore(url, "0003")
    with FamilyStore(url, "weighted") as old:
        assert old.themes() == []
        old.refresh()
        before = old.membership()
        assert (
            {each.family for theme in old.themes() for each in theme.families}
            == set(before.sizes)
            != set()
        )

"""Categories are taught by their names alone."""

from collections import Counter
from pathlib import Path

import pytest
from endpoint import StandIn
from helpers import families_of, on_sqlite
from taxonomy import SUBJECT, embedder, families, texts

from wfr_graph import FamilyStore, InputError

TEXTS = texts()


@pytest.fixture
def fitted(store, url):
    with FamilyStore(url, embedder=embedder) as opened:
        opened.fit(TEXTS)
        yield opened


def sizes(store):
    return {each.name: each.size for each in store.summaries() if each.name}


def test_records_that_fit_go_to_a_category_and_the_rest_stay(fitted):
    before = families_of(fitted.membership())
    made = fitted.teach(categories={"Money": "billing billing", "Parcel": "", "Weather": ""})
    assert (sizes(fitted), made.unmatched) == ({"Money": 90, "Parcel": 30}, ("Weather",))
    assert (len(fitted), len(fitted.summaries()), fitted.check()) == (360, 10, [])
    fitted.undo(made)
    assert (families_of(fitted.membership()), sizes(fitted)) == (before, {})


def test_with_only_every_record_gets_one_now_and_later(fitted):
    fitted.teach(categories=["billing", "delivery", "account", "hardware"], only=True)
    names = fitted.names()
    assert [names[f] for f in fitted.membership().labels] == [SUBJECT[t.split()[0]] for t in TEXTS]
    assert set(fitted.insert(texts(["weather", "cable"], seed=1)).labels) <= set(names)
    for step in (fitted.refresh, fitted.recluster):
        step()
        assert sum(sizes(fitted).values()) == len(fitted) == 420
    assert (len(fitted.summaries()), fitted.check()) == (4, [])


def test_a_topic_that_comes_later_finds_its_category(fitted):
    fitted.teach(categories=["billing", "weather"])
    fitted.insert(texts(["weather", "holiday", "refund"], seed=1))
    fitted.refresh()
    assert (sizes(fitted), families(fitted)["holiday"].size) == (
        {"billing": 120, "weather": 30},
        30,
    )
    assert fitted.check() == []


@on_sqlite
def test_categories_survive_another_model(fitted, url):
    def other(given):
        return [vector[::-1] for vector in embedder(given)]

    fitted.teach(categories=["billing", "weather"])
    with FamilyStore(url, embedder=other) as later:
        later.reembed()
        later.insert(texts(["weather"], seed=1))
        later.refresh()
        assert sizes(later) == {"billing": 90, "weather": 30}


@on_sqlite
def test_examples_and_moves_overrule_the_names(fitted):
    cables = [n for n, text in enumerate(TEXTS) if text.startswith("cable")]
    fitted.teach(dict.fromkeys(cables[:5], "delivery"), categories=["billing", "delivery"])
    assert Counter(fitted.names().get(f) for f in fitted.membership().labels[cables]) == {
        "delivery": 30
    }
    fitted.move([0], "delivery")
    fitted.recluster()
    assert (sizes(fitted)["billing"], fitted.check()) == (89, [])
    assert {fitted.names()[f] for f in fitted.membership().labels[[0, *cables]]} == {"delivery"}


@on_sqlite
@pytest.mark.parametrize(
    ("given", "cause"),
    [("billing", "list of names"), ([], "from 1 to"), (["weather"], "No record fits")],
)
def test_a_bad_list_changes_nothing(fitted, given, cause):
    with pytest.raises(InputError, match=cause):
        fitted.teach(categories=given)
    assert fitted.corrections() == []


@pytest.mark.parametrize(
    "content",
    [
        "billing\ndelivery\n",
        "Description,Name\n,billing\ndelivery,delivery\n",
        "\ufeffName,Description\r\nbilling,\r\ndelivery,delivery\r\n",
    ],
)
def test_the_command_reads_a_list_or_a_table(cli, content, monkeypatch):
    monkeypatch.setenv("WFR_ENDPOINT", (server := StandIn()).url)
    server.dimension = 384
    with FamilyStore("a.db") as store:
        store.fit(TEXTS, model="words")
        Path("list.csv").write_text(content)
        cli("teach", "--categories", "list.csv", "--db", "a.db")
        assert sizes(store) == {"billing": 90, "delivery": 90}
    server.stop()


@on_sqlite
@pytest.mark.parametrize("only", [False, True])
def test_undoing_categories_leaves_the_present_bar_for_new_records(fitted, only):
    strange = texts(["weather"], seed=1)
    fitted.recluster(min_resemblance=-1)
    made = fitted.teach(categories=["billing", "delivery"], only=only)
    fitted.recluster(min_resemblance=0.99)
    fitted.undo(made)
    assert set(fitted.predict(strange).labels) == {-1}


@on_sqlite
@pytest.mark.parametrize("only", [False, True])
def test_only_holds_again_once_later_categories_are_undone(fitted, only):
    fitted.teach(categories=["billing", "delivery"], only=True)
    later = fitted.teach(categories=["billing", "account"], only=only)
    fitted.recluster(min_resemblance=0.99)
    fitted.undo(later)
    assert -1 not in fitted.predict(texts(["weather"], seed=1)).labels

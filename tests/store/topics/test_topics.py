"""Labels, the list of families, themes, search and duplicates."""

import json
import os
import pty
import subprocess
import sys
import unicodedata

import numpy as np
import pytest
from helpers import dump, embeddings
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.cells import cell_len

from wfr_graph import FamilyStore, InputError
from wfr_graph.text.labels.phrases import Corpus

POINTS, CLASSES = embeddings(400, centres=4)
PHRASES = ["pending cash withdrawal", "card hasn't arrived", "T-Mobile bill", "forgot my passcode"]
FRAMES = ["Hello, {}.", "{} - what now?", "Help! {}", "About the {} yesterday", "Again: {}"]
TEXTS = [FRAMES[n % 5].format(PHRASES[number]) for n, number in enumerate(CLASSES)]
METADATA = [{"text": text} for text in TEXTS]


def labels(store):
    return {each.family: each.label for each in store.summaries()}


def test_labels_are_the_members_own_phrases_and_sql_has_them(store, sql):
    result = store.fit(POINTS, None, METADATA)
    found = store.summaries()
    assert {each.family: each.size for each in found} == result.sizes
    assert {PHRASES[CLASSES[each.typical.id]]: each.label for each in found} == {
        p: p for p in PHRASES
    }
    stored = sql("SELECT family, label, keywords FROM wfr_families ORDER BY family")
    assert stored == [(each.family, each.label, ", ".join(each.keywords)) for each in found]
    assert {event.label for event in result.events} == set(PHRASES)
    assert store.summaries(2, start=1) == found[1:3]
    assert store.summaries(families=[3, -1, 99]) == found[3:]


@pytest.mark.parametrize(
    ("frames", "phrases"),
    [
        (["我的{}了", "请问{}怎么办", "{}，谢谢"], ["银行卡丢失", "转账失败"]),  # noqa: RUF001
        (["{}について", "すみません、{}です", "{}。"], ["パスワード変更", "配送状況"]),
        (["Hola, {}", "{}. Gracias", "¿{}?"], ["tarjeta de crédito robada", "envío retrasado"]),
        (["नमस्ते, {}", "{}!", "{}?"], ["भुगतान विफल", "खाता बंद"]),
    ],
)
def test_labels_work_in_any_script(frames, phrases):
    corpus = Corpus([[frame.format(phrase) for frame in frames] for phrase in phrases])
    assert [corpus.text_of(next(corpus.phrases(at))) for at in range(2)] == phrases


def folded(text):
    return unicodedata.normalize("NFKC", text).casefold()


PIECES = st.sampled_from(["late", "card", "Refund", "was", "not", "卡"]) | st.text(max_size=6)


@given(st.lists(st.lists(st.lists(PIECES).map(" ".join), max_size=4), min_size=1, max_size=3))
@settings(max_examples=200)
def test_any_texts_give_phrases_from_those_texts(groups):
    corpus = Corpus(groups)
    for at, texts in enumerate(groups):
        for phrase in corpus.phrases(at):
            assert (words := folded(corpus.text_of(phrase)).split())
            assert any(all(word in folded(text) for word in words) for text in texts)
        assert texts or not corpus.keywords(at)


def test_no_two_labels_are_alike_even_for_the_same_words(store):
    same = [{"text": "my refund is late"}] * 400
    store.fit(POINTS[CLASSES < 2], None, same[:200])
    store.insert(POINTS[CLASSES >= 2], None, same[:200])
    store.refresh()
    assert len({label.lower() for label in labels(store).values()}) == 4


def test_a_label_stays_while_it_fits_and_goes_when_it_does_not(store):
    store.fit(POINTS[:100], None, METADATA[:100])
    before = labels(store)
    store.insert(POINTS[100:], None, METADATA[100:])
    store.refresh()
    assert labels(store) == before
    store.insert(
        POINTS, range(400), [{"text": t.replace("bill", "outage")} for t in TEXTS], replace=True
    )
    assert set(labels(store).values()) - set(before.values()) == {"T-Mobile outage"}


def test_an_entity_is_called_by_its_most_typical_text_which_does_not_outlive_it(store, sql):
    points, _ = embeddings(150, centres=50, spread=0.25)
    store.fit(
        points, None, [{"text": f"Offer no. {n}, boxed"} for n in range(150)], grain="entities"
    )
    first, *_ = found = store.summaries()
    assert [each.label for each in found] == [store.family(e.family).typical[0].text for e in found]
    store.delete([first.typical.id])
    assert first.label not in repr(dump(sql))


def test_a_function_can_make_the_labels(store):
    store.fit(POINTS[:100], None, METADATA[:100])
    asked = []

    def labeller(keywords, members):
        asked.append(members[0].family)
        store.name(members[0].family, None)  # No transaction is open meanwhile.
        return "Cash" if "cash" in keywords else " Other\nthings "

    assert (store.relabel(labeller), store.relabel(labeller)) == (4, 0)
    made = labels(store)
    assert {label.partition(" #")[0] for label in made.values()} == {"Cash", "Other things"}
    assert len(set(made.values())) == 4
    rows = 100 + np.flatnonzero(CLASSES[100:] == 0)[:20]
    (grown,) = set(store.insert(POINTS[rows], None, [METADATA[n] for n in rows]).labels) - {-1}
    store.refresh()
    assert labels(store).items() >= made.items()
    store.relabel(labeller)
    assert set(asked[4:]) & set(made) == {grown}
    with pytest.raises(InputError, match=r"label of family \d must be text"):
        store.relabel(lambda *_: 7, everything=True)
    store.relabel()
    assert set(labels(store).values()) >= set(PHRASES)


def test_a_store_without_stored_labels_still_lists_its_families(store, sql):
    store.fit(POINTS, None, METADATA)
    before = store.summaries()
    sql("DELETE FROM wfr_labels")
    assert store.summaries() == before
    store.recluster()
    assert len(sql("SELECT * FROM wfr_families WHERE label IS NOT NULL")) == 4


@pytest.mark.parametrize("index", ["flat", "hnsw"])
def test_search_gives_the_nearest_records(store, index):
    store.fit(POINTS[1:], range(1, 400), index=index)
    unit = POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True)
    nearest = np.argsort(-unit @ unit[0])[1:51].tolist()
    store.insert(POINTS[nearest[:1]], ["copy"])
    found = store.search(POINTS[0].tolist(), 51)
    assert [each.member.id for each in found] == [nearest[0], "copy", *nearest[1:]]
    assert [each.resemblance for each in found[1:]] == pytest.approx(unit[nearest] @ unit[0], 1e-5)
    everything = [each.member.id for each in store.search(POINTS[0], 1000)]
    assert len(everything) == len(set(everything)) == 400
    with pytest.raises(InputError, match="one text or one vector"):
        store.search(POINTS[:2])
    with pytest.raises(InputError, match="does not record which model"):
        store.search("hello")


def test_duplicates_are_found_without_touching_the_families(store, sql):
    crowd = POINTS[7] + 0.01 * np.random.default_rng(0).normal(size=(50, 48))
    store.fit(np.vstack([POINTS, crowd, POINTS[[3]], 1.01 * POINTS[[5]] + 0.02]))
    before, groups = dump(sql), store.duplicates(0.99)
    assert [group.ids for group in groups] == [[7, *range(400, 450)], [3, 450], [5, 451]]
    assert all(0.99 <= each.resemblance <= 1 for group in groups for each in group.records)
    assert ([group.ids for group in store.duplicates(1.5)], dump(sql)) == ([[3, 450]], before)


def test_the_commands(cli, monkeypatch):
    monkeypatch.setenv("WFR_DB", "store.db")
    monkeypatch.setenv("COLUMNS", "80")
    wide = [{"text": f"{text} \x1b[2J {'宽' * 60}"} for text in TEXTS]
    with FamilyStore("store.db") as store:
        store.fit(POINTS[[*range(400), 0]], None, [*wide, None])
    cli("name", 2, "Mine")
    for listed in (cli("list-families").out, cli("list-families", "--themes").out):
        assert '"Mine"' in listed
        assert max(map(cell_len, listed.splitlines())) in (79, 80)
        assert "\x1b" not in listed
    assert [each["size"] for each in json.loads(cli("list-families", "--json").out)] == [
        101,
        100,
        100,
        100,
    ]
    assert cli("duplicates").out == "group,id,resemblance\n0,0,1.0\n0,400,1.0\n"
    assert json.loads(cli("search", POINTS[9].tolist(), "--json").out)[0]["member"]["id"] == 9
    assert "no earlier week" in cli("trends").err
    assert "missing.npy" in cli("predict", "missing.npy", status=2).err
    assert "4 labels" in cli("relabel").err


def test_a_sentence_is_searched_for_and_labelled(cli, monkeypatch):
    monkeypatch.setenv("WFR_DB", "store.db")
    texts = [
        "my card is lost",
        "I lost my card",
        "lost card",
        "it rains",
        "rain today",
        "more rain",
    ]
    with FamilyStore("store.db") as store:
        store.fit(texts, n_families=2, n_neighbors=2, min_resemblance=0.3)
        assert store.predict("is it going to rain?").nearest[0] >= 3
        label = store.family(0).label
    assert "lost" in cli("search", "I cannot find my card", "--count", 1).out
    assert cli("predict", "where is my card?").out.startswith("id,family,score,nearest\n0,0,")
    ours, theirs = pty.openpty()
    subprocess.run(
        [sys.executable, "-m", "wfr_graph", "predict", "card gone"], stdout=theirs, check=True
    )
    assert f" 0 {label} " in os.read(ours, 1000).decode()


def test_summaries_refuse_a_lone_id_for_their_families():
    with pytest.raises(InputError, match="list of ids; got 3"):
        FamilyStore(":memory:").summaries(families=3)

"""Texts are grouped by what they say, whatever they are wrapped in."""

import random

import numpy as np
import pytest
from helpers import partition

from wfr_graph import FamilyStore, InputError, Tenants
from wfr_graph.text import boilerplate
from wfr_graph.text.embedding.embed import suited_to
from wfr_graph.text.own_words import is_no_answer, own_words

THINGS = ["lamp", "chair", "kettle", "rug", "mirror", "desk", "clock", "vase", "stool", "shelf"]
SAYINGS = [
    "The courier has lost the parcel with my {}",
    "My card was charged twice for the {}",
    "I cannot log in to review the {}, as my password is refused",
]
TEXTS = [saying.format(thing) for saying in SAYINGS for thing in THINGS]
TOPICS = partition(np.repeat(range(3), 10))
NOTICE = "Our shop is registered in Exampleshire. Calls may be recorded. Offers are not binding."
WRAPPERS = [
    "{}",
    "Dear team,\n\n{}\n\nKind regards\nA. Customer\nHead of Buying, Acme Ltd",
    '<div dir="ltr"><p style="color:#222">{}</p><br></div><div class="gmail_quote">On hold</div>',
    "{}\n\nTake care!\nAlex Example | Acme Ltd\n+44 20 7946 0000",
    "On 3 May 2026, Help wrote:\n> We are closed for the holidays.\n\n{}",
    "{}\n\nThis e-mail is confidential. If it is not for you, delete it.",
    f"{{}}\n\n{NOTICE}",
]


@pytest.fixture
def seen():
    return []


@pytest.fixture
def by_words(url, seen):
    """A store whose model sums a random vector for each word, and notes what it is given."""

    def embed(texts):
        seen.extend(texts)
        vectors = ([random.Random(f"{w}{n}").gauss() for n in range(48)] for w in words)
        table = dict(zip(words, vectors, strict=True))
        return [np.sum([table.get(w, table[""]) for w in text.split()], axis=0) for text in texts]

    words = sorted({"", *" ".join([*TEXTS, *WRAPPERS]).split()})
    with FamilyStore(url, embedder=embed) as store:
        yield store


def test_the_model_gets_only_what_the_texts_say(by_words, seen):
    wrapped = [wrapper.format(text) for text in TEXTS for wrapper in WRAPPERS]
    by_words.fit(wrapped)
    assert set(seen) == set(TEXTS)
    assert [member.text for member in by_words.members()] == wrapped
    assert by_words.insert([f"{NOTICE}\n{TEXTS[12]}"]).scores == [1]
    assert by_words.insert([NOTICE]).n_new == 1


def test_a_repeated_sentence_that_is_a_topic_is_no_boilerplate():
    texts = [f"Topic {'abc'[n // 10] * 3} again. {text}. {NOTICE}" for n, text in enumerate(TEXTS)]
    assert (
        boilerplate.without(texts[0], boilerplate.learn(texts)) == f"Topic aaa again.\n{TEXTS[0]}."
    )


def test_a_forms_labels_and_a_tracebacks_frames_go():
    form = "What happened: {}\nHow we can reach you:\nby post"
    frames = 'Traceback (most recent call last):\n File "app.py", line 7, in run\n  go()\n{}'
    for wrapper in (form, frames):
        learnt = boilerplate.learn(texts := [own_words(wrapper.format(text)) for text in TEXTS])
        assert [boilerplate.without(text, learnt) for text in texts] == TEXTS


@pytest.mark.parametrize(
    "text",
    [
        "Hi my card is lost, please help",
        "Card was stolen,\nplease help",
        "It is good -- and bad -- news",
    ],
)
def test_content_that_looks_like_trimmings_stays(text):
    assert own_words(text) == text


def test_a_purge_forgets_the_boilerplate_that_no_record_has(by_words, sql):
    by_words.fit([f"{text}\n\n{NOTICE}" for text in TEXTS])
    by_words.insert(["The courier has lost it"])
    by_words.purge()
    assert '"boilerplate": []' not in sql("SELECT text_options FROM wfr_collections")[0][0]
    by_words.delete(range(30))
    by_words.purge()
    assert '"boilerplate": []' in sql("SELECT text_options FROM wfr_collections")[0][0]


def test_tenants_share_no_boilerplate(by_words, seen):
    tenants = Tenants(by_words, "t", field="customer")
    tenants.insert([{"text": f"{text}\n{NOTICE}", "customer": "a"} for text in TEXTS])
    tenants.insert([{"text": f"{TEXTS[0]}\n{NOTICE}", "customer": "b"}])
    assert NOTICE in seen[-1]


@pytest.mark.parametrize(
    "settings", [{}, {"n_families": 3}, {"grain": "entities"}, {"linkage": "single"}]
)
@pytest.mark.parametrize("at_first", [0, 12])
def test_no_answer_is_always_an_outlier(by_words, settings, at_first):
    marks = ["-", "N/A", "?", "none", "n.a.", "<p>&nbsp;-</p>"] * 4
    first = by_words.fit(TEXTS + marks[:at_first], **settings)
    assert first.n_families == settings.get("n_families", first.n_families)
    assert (
        set(by_words.predict(marks).labels) == set(by_words.insert(marks[at_first:]).labels) == {-1}
    )
    for step in (by_words.refresh, by_words.recluster, lambda: by_words.recluster(lean=False)):
        step()
        assert set(by_words.membership().labels[30:]) == {-1}
        assert not by_words.check()
    assert set(by_words.families(by_words.info().tau).labels[30:]) == {-1}
    assert not [group for group in by_words.duplicates() if max(group.ids) >= 30]
    with pytest.raises(InputError, match="stays an outlier"):
        by_words.move([30], 0)


def test_a_collection_may_begin_with_no_answer(by_words):
    assert list(by_words.fit(["-", "N/A"]).labels) == [-1, -1]
    by_words.insert(TEXTS)
    by_words.refresh()
    assert partition(by_words.membership().labels[2:]) == TOPICS


def test_short_answers_are_answers():
    assert not any(map(is_no_answer, ["no refund", "ok", "👍", "5", "C++", "慢"]))


GERMAN = [
    f"Mein Paket mit der {each} ist nicht angekommen" for each in ("Lampe", "Uhr", "Vase", "Kanne")
]


def test_the_model_is_chosen_to_suit_the_texts():
    codes = [f"Bosch WM14T{470 + n} washer {thing}" for n, thing in enumerate(THINGS * 3)]
    jobs = [f"{kind} {job}" for kind in THINGS for job in ("maker", "seller", "designer")]
    assert "multilingual" in suited_to(TEXTS + GERMAN).model
    assert suited_to(codes).model == suited_to(jobs, "entities").model == "spelling"
    for texts, grain in ((TEXTS, "auto"), (jobs, "auto"), (codes, "topics")):
        assert suited_to(texts, grain).model == "Xenova/all-MiniLM-L6-v2"


def test_another_language_that_comes_later_is_no_topic(tmp_path, caplog):
    with FamilyStore(tmp_path / "a.db") as store:
        store.fit(TEXTS, n_families=3)
        with caplog.at_level("INFO"):
            store.insert(GERMAN)
        assert "N/A" not in caplog.text
        store.refresh()
        assert list(store.membership().labels[30:]) == [-1] * 4
        assert "model='multilingual'" in caplog.text
        assert store.search(GERMAN[0], 1)[0].member.id < 30

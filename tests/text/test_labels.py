import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfr_graph.text.labels.phrases import Corpus
from wfr_graph.text.labels.shared_words import Vocabulary
from wfr_graph.text.own_words import own_words

SAID = "My card was declined."
OTHERS = ["where is my parcel", "the parcel has not come", "my parcel is late"] * 4


def described(texts, *others):
    corpus = Corpus([texts, *(others or [OTHERS])])
    return corpus.text_of(next(corpus.phrases(0))), set(corpus.keywords(0))


@pytest.mark.parametrize(
    "text",
    [
        f'<html><head><style>p {{color: red}}</style></head><p class="a">{SAID}&nbsp;<br/></p>',
        f"<div>{SAID}</div><blockquote>We have sent your parcel.</blockquote>",
        f"RE: Fwd: **{SAID}**",
        f"Dear Ms Example,\r\n\r\n{SAID}\r\n\r\nKind regards\r\nA. Customer\r\nAcme Ltd",
        f"{SAID}\n-- \nAcme Ltd",
        f"{SAID} Thanks, Alex",
        f"{SAID} Sent from my iPhone",
        f"{SAID}\nŞimdiden teşekkürler,\nAli Veli\nAcme",
        f"{SAID}\n\nOn Mon, 2 Mar 2026 at 10:00, Help <a@example.com> wrote:\nWe have sent it.",
        f"{SAID}\nAm 02.03.2026 um 10:00 schrieb Hilfe:\nEs ist unterwegs.",
        f"{SAID}\n2026年3月2日 Help:\n> We have sent it.",
        f"> We have sent it.\n> Is all well?\n{SAID}",
        f"{SAID}\n-----Original Message-----\nWe have sent it.",
        f"{SAID}\nVon: Hilfe\nGesendet: Montag\nEs ist unterwegs.",
        f"From: a\nTo: b\n{SAID}",
    ],
)
def test_only_a_messages_own_words_are_kept(text):
    assert own_words(text) == SAID


@pytest.mark.parametrize(
    "text",
    [
        "Why is List<String> slow if a < b and c > d?",
        "Thanks. But the parcel that was sent from my shop is lost.",
        "It broke. Thanks, but I want a refund.",
        "Steps:\n1. open it,\n2. it fails",
        "Kind regards",
    ],
)
def test_what_only_looks_like_trimmings_is_kept(text):
    assert own_words(text) == text


@given(st.lists(st.sampled_from([*"<>\n,.-a ", "<p>", "Thanks", "From: ", "&amp;"])).map("".join))
def test_something_is_always_left(text):
    assert own_words(text) or not text


def test_a_notice_in_every_text_does_not_crowd_out_what_they_say():
    notice = " ".join(f"This is notice number {n} from the legal department." for n in range(70))
    groups = ["card was declined", "my card was declined"] * 4, OTHERS, ["reset my pin"] * 5
    assert (
        described(*([f"{notice} {t}" for t in each] for each in groups))[0] == "card was declined"
    )


@pytest.mark.parametrize(
    ("texts", "label", "keywords"),
    [
        (
            ["die Karte funktioniert nicht", "meine Karte funktioniert nicht mehr und ich warte"],
            "Karte funktioniert nicht",
            {"karte", "funktioniert", "warte"},
        ),
        (
            ["ma carte ne fonctionne pas", "j'ai une carte qui ne fonctionne pas"],
            "carte ne fonctionne pas",
            {"carte", "fonctionne"},
        ),
        (
            ["por qué la tarjeta no funciona", "mi tarjeta no funciona en el cajero"],
            "tarjeta no funciona",
            {"tarjeta", "funciona", "cajero"},
        ),
        (["почему карта не работает", "моя карта не работает"], "карта не работает", None),
        (["why did the plant die", "my plant may die"], "plant die", {"plant", "die"}),
    ],
)
def test_function_words_go_and_denials_stay_in_each_language(texts, label, keywords):
    found = described(texts * 4)
    assert found == (label, keywords or {"карта", "работает"})


def test_a_listed_word_that_marks_out_a_group_is_a_keyword():
    others = ["вот и пропала моя карта", "где моя посылка и когда"] * 15
    assert "деньги" in described(["где мои деньги", "мне верните деньги"] * 4, others)[1]


def test_a_label_follows_the_many_and_not_the_few_who_say_the_opposite():
    declined = ["payment declined", "declined card payment", "my card was declined"] * 5
    assert "n't" not in described([*["card payment wasn't declined"] * 3, *declined])[0]
    broken = ["app is not working", "app not working today", "app isn't working"] * 4
    assert "not working" in described(["app working slowly"] * 3 + broken)[0]


def test_a_themes_words_do_not_depend_on_pythons_hash_seed():
    script = (
        "from wfr_graph.text.labels.shared_words import Vocabulary\n"
        "texts = ['red apple pie', 'lost credit card', 'old paper bill'] * 4\n"
        "print(Vocabulary(texts).describe([range(0, 12, 2), range(1, 12, 2)], (), None))"
    )
    found = {
        subprocess.check_output([sys.executable, "-c", script], env={"PYTHONHASHSEED": seed})
        for seed in "1234"
    }
    assert len(found) == 1


def test_a_themes_label_goes_when_it_speaks_for_few_of_its_texts():
    texts = ["account locked today", "account expired now"] * 30 + ["locked on Monday"] * 3
    families = [range(0, 63, 2), range(1, 63, 2)]
    assert Vocabulary(texts).describe(families, (), "Monday")[0].startswith("account")
    assert Vocabulary(texts).describe(families, (), "account")[0] == "account"

"""Titles and descriptions from a chat model, here a stand-in that misbehaves to order."""

import json

import pytest
from endpoint import StandIn
from helpers import dump, on_sqlite
from taxonomy import SUBJECT, embedder, families, texts

from wfr_graph import EndpointError

TEXTS = texts()


def retold(shown):
    return json.dumps(
        {"title": f"About {shown['texts'][0].split(':')[0]}", "description": shown["texts"][0]}
    )


@pytest.fixture
def chat(monkeypatch):
    monkeypatch.setenv("WFR_ENDPOINT_KEY", "secret")
    monkeypatch.setenv("WFR_ENDPOINT_PATIENCE", "0")
    (server := StandIn()).reply = retold
    yield server
    server.stop()


@pytest.fixture
def relabel(store, chat):
    store.fit(embedder(TEXTS), None, [{"text": text} for text in TEXTS], n_themes=4)
    return lambda **more: store.relabel(chat_model="small", endpoint=chat.url, **more)


def test_it_says_what_it_will_ask_and_asks_only_about_what_is_new(
    store, chat, relabel, sql, caplog
):
    assert (relabel(dry_run=True), chat.requests) == (16, [])
    assert f"16 requests to small at {chat.url}" in caplog.text
    assert (relabel(), relabel()) == (16, 0)
    assert {request[:2] for request in chat.requests} == {("/v1/chat/completions", "Bearer secret")}
    assert all(topic in each.description for topic, each in families(store).items())
    assert all(label.startswith("About") for (label,) in sql("SELECT label FROM wfr_themes"))
    taken = [json.loads(asked["messages"][1]["content"])["taken"] for *_, asked in chat.requests]
    assert sorted(map(len, taken[:12])) == [0] * 4 + [1] * 4 + [2] * 4
    store.insert(embedder(more := texts(["weather"], seed=1)), None, [{"text": t} for t in more])
    store.refresh()
    assert (relabel(), store.check()) == (1, [])


@on_sqlite
def test_an_interruption_keeps_what_was_paid_for(chat, relabel):
    chat.fault = lambda _: (400, {"error": "no credit"}, {}) if len(chat.requests) > 5 else None
    with pytest.raises(EndpointError, match="no credit"):
        relabel()
    chat.fault = lambda _: None
    assert relabel() == 11


@on_sqlite
@pytest.mark.parametrize(
    "reply",
    [
        '<think>Hm.</think>```json\n{"title": "Same", "description": "One\\n\\u001b[2J thing."}```',
        '{"title": "Same", "description": "It breaks off' + " again" * 900,
        "**Same**\nA sentence.",
    ],
    ids=["wrapped", "endless", "plain"],
)
def test_any_answer_becomes_short_text_and_no_two_titles_are_alike(store, chat, relabel, reply):
    chat.reply = lambda _: reply
    relabel()
    for found in (store.summaries(), store.themes()):
        assert len({each.label for each in found}) == len(found)
        assert all(each.label.startswith("Same") for each in found)
        assert all(e.description.isprintable() and len(e.description) <= 300 for e in found)


def test_what_was_written_from_a_deleted_record_goes_with_it(store, relabel, sql):
    relabel()
    typical = families(store)["refund"].typical
    rare = typical.text.split()[-1]
    assert rare in repr(sql("SELECT * FROM wfr_families"))
    store.delete([typical.id])
    assert rare not in repr(dump(sql))
    assert all(each.label for each in [*store.summaries(), *store.themes()])
    assert sum(each.description is None for each in store.summaries()) == 1 < len(SUBJECT)

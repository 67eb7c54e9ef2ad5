import sqlite3
from email.utils import formatdate
from pathlib import Path
from time import time

import numpy as np
import pytest
from endpoint import StandIn, vector_of

from wfr_graph import EndpointError, FamilyStore, InputError, Tenants, embed
from wfr_graph.text.embedding import embeddings_api

TEXTS = [f"t{n % 6} t{n % 6} about{n % 6} n{n}" for n in range(700)]
VECTORS = np.array(list(map(vector_of, TEXTS)))
WITNESSES = 5
KEY = "sk-very-secret"


@pytest.fixture
def server(monkeypatch):
    embeddings_api.server_at.cache_clear()
    monkeypatch.setenv("WFR_ENDPOINT_KEY", KEY)
    yield (found := StandIn())
    found.stop()


@pytest.fixture
def pauses(monkeypatch):
    monkeypatch.setattr(embeddings_api, "sleep", (found := []).append)
    return found


def spooled(tmp_path):
    with sqlite3.connect(tmp_path / "cache/endpoint-answers.db") as connection:
        return connection.execute("SELECT count(*) FROM answers").fetchone()[0]


def test_a_fit_equals_one_of_the_vectors_despite_shuffles_limits_and_a_restart(
    server, store, monkeypatch
):
    waits = []

    def fault(texts):
        if len(server.requests) == 3:
            server.stop()
        return len(server.requests) == 2 and (429, {}, {"Retry-After": "7"})

    def sleep(seconds):
        waits.append(seconds)
        if len(waits) == 7:
            server.start()

    server.fault = fault
    monkeypatch.setattr(embeddings_api, "sleep", sleep)
    found = store.fit(TEXTS, model="mine", endpoint=server.url)
    assert np.array_equal(found.labels, store.sibling("direct").fit(VECTORS).labels)
    assert found.n_families == 6
    assert (server.paid, waits[0], len(waits)) == (TEXTS, 7, 7)
    assert {(path, key, asked["model"]) for path, key, asked in server.requests} == {
        ("/v1/embeddings", f"Bearer {KEY}", "mine")
    }


def test_retry_after_may_be_a_date_and_an_endless_one_is_not_waited_for(server, pauses):
    dates = iter([formatdate(time() + 100, usegmt=True), "86400"])
    server.fault = lambda texts: (503, {}, {"Retry-After": next(dates)})
    with pytest.raises(EndpointError, match="pause of 86,400 s"):
        embed(["a"], "mine", endpoint=server.url)
    assert 90 < pauses[0] <= 100


def test_an_interrupted_fit_pays_for_no_text_twice_and_leaves_nothing(server, store, tmp_path):
    server.fault = lambda texts: len(server.paid) > 500 and (429, "insufficient_quota", {})
    with pytest.raises(EndpointError, match="insufficient_quota"):
        store.fit(TEXTS, model="mine", endpoint=server.url)
    assert (len(store), spooled(tmp_path)) == (0, 512)
    assert TEXTS[0].encode() not in (tmp_path / "cache/endpoint-answers.db").read_bytes()
    server.fault = lambda texts: None
    store.fit(TEXTS, model="mine", endpoint=server.url)
    assert (server.paid, spooled(tmp_path)) == (TEXTS, 0)


def test_a_refused_insert_is_not_paid_for_again_unless_purged(server, store, tmp_path):
    store.fit(TEXTS[:50], model="mine", endpoint=server.url)
    for _ in range(2):
        with pytest.raises(InputError, match="another vector"):
            store.insert(TEXTS[50:60], range(10))
    assert (server.paid[50 + WITNESSES :], spooled(tmp_path)) == (TEXTS[50:60], 10)
    store.purge()
    assert VECTORS[55].tobytes() not in (tmp_path / "cache/endpoint-answers.db").read_bytes()


def test_the_key_goes_only_to_an_address_that_the_user_gave(server, cli, monkeypatch):
    monkeypatch.setenv("WFR_DB", "a.db")
    Path("a.csv").write_text("\n".join(["text", *TEXTS[:60]]))
    said = cli(
        "fit", "a.csv", "--text", "text", "--model", "m", "--endpoint", f"{server.url}?k=zz9"
    )
    assert server.requests[-1][:2] == ("/v1/embeddings?k=zz9", f"Bearer {KEY}")
    cli("search", TEXTS[3])
    assert server.requests[-1][:2] == ("/v1/embeddings", None)
    server.fault = lambda texts: not server.requests[-1][1] and (401, KEY, {})
    assert "--endpoint" in cli("search", TEXTS[3], status=2).err
    cli("search", TEXTS[3], "--endpoint", server.url)
    monkeypatch.setenv("WFR_ENDPOINT", server.url)
    cli("search", TEXTS[3])
    server.fault = lambda texts: (400, f"bad key {KEY}", {})
    printed = said.err + cli("search", TEXTS[3], status=2).err + cli("info").out
    stored = b"".join(p.read_bytes() for p in Path().rglob("*") if p.is_file()).decode("latin-1")
    assert server.url in printed
    assert not any(secret in printed + stored for secret in (KEY, "k=zz9"))


def test_a_redirect_is_not_followed(server):
    other = StandIn()
    server.fault = lambda texts: (307, {}, {"Location": f"{other.url}/embeddings"})
    with pytest.raises(EndpointError, match="has moved"):
        embed(["a"], "mine", endpoint=server.url)
    other.stop()
    assert not other.requests


def test_a_servers_own_limits_are_found(server):
    def fault(texts):
        if len(texts) > 32:
            return 422, f"batch size {len(texts)} > maximum allowed batch size 32", {}
        return max(map(len, texts)) > 500 and (413, "must have less than 512 tokens", {})

    server.fault = fault
    long = "apple " * 200 + "pear " * 240
    found = embed([*TEXTS[:100], long], "mine", endpoint=server.url)
    assert np.array_equal(found[:100], VECTORS[:100])
    assert np.corrcoef(found[100], vector_of(long))[0, 1] > 0.99
    assert " ".join(server.paid[100:]).split() == long.split()


def test_requests_stay_within_the_documented_limits(server):
    texts = [f"{n} " + "語 " * (n * 400) for n in range(1, 30)]
    embed(texts, "mine", endpoint=server.url)
    sizes = [[len(text.encode()) for text in asked["input"]] for *_, asked in server.requests]
    assert max(map(max, sizes)) <= 8192
    assert max(map(sum, sizes)) <= 300_000


@pytest.mark.parametrize(("tokens", "counts", "most"), [(256, True, 1250), (2048, False, 2000)])
def test_a_server_that_cuts_texts_off_gets_pieces_that_it_reads_whole(
    server, store, tokens, counts, most
):
    server.tokens, server.counts = tokens, counts
    store.fit(TEXTS[:50], model="mine", endpoint=server.url)
    # The size is the collection's, whatever a later process would find.
    embeddings_api.server_at.cache_clear()
    server.trials, long = [], "x " * 200 + "y " * 200 + "x " * 2800 + "y " * 2800
    store.insert([long], ["long"])
    assert not server.trials
    assert most / 2 < max(map(len, server.paid)) <= most
    assert store.search(vector_of("x y"), 1)[0].resemblance == pytest.approx(1, abs=0.01)


def test_a_piece_is_halved_only_if_the_server_counts_too_many_tokens_in_it(server):
    server.tokens, server.counts = 256, True
    plain, dense = "apple " * 200, "x " * 260 + "y " * 260
    found = embed([plain, "a", dense, "b"], "mine", endpoint=server.url)
    assert np.array_equal(found[0], vector_of(plain))
    assert np.corrcoef(found[2], vector_of(dense))[0, 1] > 0.99
    assert [asked["input"] for *_, asked in server.requests[:2]] == [["a", "b"], [plain]]


def test_a_server_that_reads_everything_is_tried_once_and_gets_long_pieces(server):
    for _ in range(2):
        embed([long := "word " * 1500], "mine", endpoint=server.url)
    assert (server.paid, len(server.trials)) == ([long, long], 2)


def test_a_prefix_begins_every_piece_and_stays_with_its_model(server, store):
    store.fit(TEXTS[:50], model="mine", endpoint=server.url, prefix="query: ")
    store.insert([" ".join(map(str, range(3000)))])
    store.reembed(model="mine", endpoint=server.url)
    assert all(text.startswith("query: ") for text in server.paid)
    with pytest.raises(InputError, match="prefix is 'query: ', not 'passage: '"):
        store.insert(TEXTS[50:52], prefix="passage: ")
    store.reembed(model="other", endpoint=server.url)
    store.predict("new")
    assert server.paid[-1] == "new"


def test_tenants_to_come_get_the_prefix(server, url):
    def rows(tenant):
        return [{"text": text, "of": tenant} for text in TEXTS[:9]]

    with FamilyStore(url, endpoint=server.url) as store:
        tenants = Tenants.of(store, "of")
        tenants.fit(rows("a"), model="mine", prefix="one: ")
        tenants.add(rows("b"))
        tenants.reembed(model="mine", prefix="two: ")
        tenants.add(rows("c"))
    assert [text[:5] for text in server.paid] == ["one: "] * 18 + ["two: "] * 27


@pytest.mark.parametrize(("pause", "waits"), [("86400", 0), ("60", 120)])
def test_a_batch_over_a_quota_is_made_smaller(server, pauses, pause, waits):
    server.fault = lambda texts: len(texts) > 100 and (429, "rate limit", {"Retry-After": pause})
    assert np.array_equal(embed(TEXTS, "mine", endpoint=server.url), VECTORS)
    assert (server.paid, sum(pauses)) == (TEXTS, waits)


def test_another_model_of_the_same_size_is_refused_and_an_open_store_checks_once(server, url):
    with FamilyStore(url) as store:
        store.fit(TEXTS[:50], model="mine", endpoint=server.url)
    with FamilyStore(url) as store:
        server.salt = "other"
        with pytest.raises(EndpointError, match="another vector than before"):
            store.insert(TEXTS[50:60])
        server.salt, server.paid = "", []
        for text in TEXTS[50:53]:
            store.insert([text], endpoint=server.url)
        assert (server.paid[WITNESSES:], len(store)) == (TEXTS[50:53], 53)


def test_a_text_that_always_gets_a_500_is_named_and_passed_over(server, url, sql, pauses):
    server.fault = lambda texts: TEXTS[77] in texts and (500, "unsupported value: NaN", {})
    sql("CREATE TABLE t (id integer, body text)")
    sql("INSERT INTO t VALUES " + ",".join(f"({n}, '{TEXTS[n]}')" for n in range(300)))
    with FamilyStore(url, endpoint=server.url) as store:
        done = store.sync("t", text="body", model="mine")
    assert done.inserted == 299
    assert [TEXTS[77] in each and "NaN" in each for each in done.refused] == [True]
    assert sum(pauses) < 3


def test_a_followed_table_erases_during_an_outage_and_catches_up(server, url, sql, pauses):
    sql("CREATE TABLE t (id integer, body text, note text)")
    sql("INSERT INTO t VALUES " + ",".join(f"({n}, '{TEXTS[n]}', 'secret')" for n in range(40)))
    with FamilyStore(url, endpoint=server.url) as store:
        store.sync("t", text="body", model="mine", copy=["note"])
        sql("INSERT INTO t VALUES (40, 'new', NULL)")
        sql("DELETE FROM t WHERE id = 3")
        sql("UPDATE t SET body = NULL WHERE id = 4")
        sql("UPDATE t SET note = NULL WHERE id = 5")
        seen = []

        def fault(texts):
            seen.append((len(store), store.record(5).member.metadata["note"]))
            return sum(pauses) < 10 and (503, "unhealthy", {})

        server.fault = fault
        done = store.sync("t", delete=True)
    assert seen[-1] == (38, None)
    assert (done.inserted, done.replaced, done.deleted, done.refused) == (1, 1, 2, ())


def test_a_request_over_a_minutes_allowance_is_halved_and_an_index_of_0_may_be_left_out(server):
    def fault(texts):
        if len(texts) > 100:
            return 429, "Request too large for mine on tokens per min (TPM)", {}
        rows = server.answer(texts)[1]["data"]
        return 200, {"data": [{k: v for k, v in row.items() if v} for row in rows]}, {}

    server.fault = fault
    assert np.array_equal(embed(TEXTS[:300], "mine", endpoint=server.url), VECTORS[:300])


def test_slow_answers_count_towards_the_patience(server, pauses, monkeypatch):
    monkeypatch.setattr(embeddings_api, "monotonic", lambda: 250 * len(server.requests))
    server.fault = lambda texts: (504, "timed out", {})
    with pytest.raises(EndpointError, match="timed out"):
        embed(["a"], "mine", endpoint=server.url)
    assert len(server.requests) == 3


def test_a_proxy_needs_no_scheme_and_one_of_another_kind_is_named(server, monkeypatch):
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.setenv("http_proxy", f"127.0.0.1:{server.port}")
    embed(["a"], "mine", endpoint="http://models.invalid/v1")
    assert server.requests[0][0] == "http://models.invalid/v1/embeddings"
    monkeypatch.setenv("http_proxy", f"socks5://127.0.0.1:{server.port}")
    with pytest.raises(EndpointError, match="http_proxy must name"):
        embed(["a"], "mine", endpoint="http://models.invalid/v2")


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [
        (200, "<html>", "no list of embeddings"),
        (200, {"data": [{"index": 0, "embedding": [1]}] * 2}, "for each of 2"),
        (200, {"data": [{"embedding": [1]}] * 2}, "with its index"),
        (200, {"data": [{"index": n, "embedding": [None]} for n in (0, 1)]}, "finite"),
        (200, {"data": [{"index": n, "embedding": [1] * (n + 1)} for n in (0, 1)]}, "no list"),
        (404, "model not found", "model not found"),
        (400, "no such model", "no such model"),
        (500, "oops", "oops"),
    ],
)
def test_a_bad_answer_is_named(server, pauses, status, body, cause):
    server.fault = lambda texts: (status, body, {})
    with pytest.raises(EndpointError, match=cause):
        embed(["b", "c"], "mine", endpoint=server.url)
    assert sum(pauses) < 2


def test_an_address_where_nothing_listens_fails_soon(server, pauses):
    server.stop()
    with pytest.raises(EndpointError, match="cannot be reached"):
        embed(["a"], "mine", endpoint=server.url)
    server.start()
    assert sum(pauses) < 2


@pytest.mark.parametrize("address", ["localhost:80", "file:///a", "http://me:pass@127.0.0.1/v1", 7])
def test_what_is_no_address_is_refused_without_being_repeated(address):
    with pytest.raises(InputError, match="endpoint") as caught:
        FamilyStore(":memory:", endpoint=address)
    assert "me:pass" not in str(caught.value)


def test_another_model_behind_the_name_is_refused_and_not_remembered(server, store):
    store.fit(TEXTS[:50], model="mine", endpoint=server.url)
    server.dimension = 40
    with pytest.raises(EndpointError, match="same model"):
        store.insert(TEXTS[50:60])
    server.dimension = 48
    assert len(store.insert(TEXTS[50:60])) == 10


def test_a_followed_table_loses_a_refused_row_alone_and_none_to_an_outage(server, url, sql, pauses):
    with FamilyStore(url, endpoint=server.url) as store:
        sql("CREATE TABLE t (id integer, body text)")
        sql("INSERT INTO t VALUES " + ",".join(f"({n}, '{TEXTS[n]}')" for n in range(40)))
        server.fault = lambda texts: TEXTS[7] in texts and (400, "filtered", {})
        done = store.sync("t", text="body", model="mine")
        assert (done.inserted, len(done.refused)) == (39, 1)
        server.fault = lambda texts: (500, "down", {})
        with pytest.raises(EndpointError):
            store.sync("t")
        server.fault = lambda texts: None
        assert store.sync("t").inserted == 1
        paid = [text for text in server.paid if text != "a"]
        assert (set(paid), len(paid)) == (set(TEXTS[:40]), 40 + WITNESSES)


def test_a_collection_keeps_its_way_of_embedding_until_it_is_reembedded(server, store, monkeypatch):
    store.fit(TEXTS[:60], model="spelling")
    monkeypatch.setenv("WFR_ENDPOINT", server.url)
    store.insert(TEXTS[60:62])
    with pytest.raises(InputError, match="reembed"):
        store.insert(TEXTS[62:64], endpoint=server.url)
    with pytest.raises(InputError, match="Name the model"):
        store.fit(TEXTS, replace=True)
    monkeypatch.delenv("WFR_ENDPOINT")
    store.reembed(model="mine", endpoint=server.url, dry_run=True)
    store.predict(TEXTS[0])
    store.reembed(model="mine", endpoint=server.url)
    list(store.stream([{"text": TEXTS[70]}]))
    assert (server.paid[:62], server.paid[62 + WITNESSES :]) == (TEXTS[:62], [TEXTS[70]])
    assert server.requests[-1][1] == f"Bearer {KEY}"
    store.reembed(model="spelling")
    assert store.search(TEXTS[70], 1)[0].resemblance == pytest.approx(1)


def test_stored_texts_that_check_the_server_are_not_counted_as_new_ones(server, store, caplog):
    store.fit(["N/A", *TEXTS[:50]], model="mine", endpoint=server.url)
    caplog.set_level("INFO", "wfr_graph.reading")
    caplog.clear()
    store.insert(["-", TEXTS[50]])
    assert "are outliers: 1." in caplog.text

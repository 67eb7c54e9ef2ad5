"""A model runs as its sentence-transformers files say, or is refused."""

import hashlib
import http.server
import os
import runpy
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tiny_model
from safetensors.numpy import save_file
from tiny_model import POSITIONS, tokens, unit

from wfr_graph import FamilyStore, InputError, embed, read_records
from wfr_graph.text.embedding import local

TEXT = "red cat blue dog one"
T = tokens(TEXT)
POOLING = "1_Pooling/config.json"
OVERALL = "config_sentence_transformers.json"
LENGTH = "sentence_bert_config.json"
PROMPT = {"prompts": {"query": "ask "}, "default_prompt_name": "query"}


def pooled(*pieces):
    return sum(len(piece) ** (1 / 3) * unit(piece.mean(0)) for piece in pieces)


def modules(*kinds):
    listed = enumerate(("Transformer", "Pooling", *kinds))
    return [
        {"path": f"{at}_{kind}" * (at > 0), "type": f"sentence_transformers.x.{kind}"}
        for at, kind in listed
    ]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, T.mean(0)),
        ({POOLING: {"pooling_mode": "lasttoken"}}, T[-1]),
        ({"config.json": {"model_type": "qwen3"}}, T[-1]),
        ({"config.json": {"architectures": ["NewForCausalLM"]}}, T[-1]),
        ({"config.json": {"model_type": "qwen2", "is_causal": False}}, T.mean(0)),
        ({"config.json": {"model_type": "qwen3"}, POOLING: {"pooling_mode": "max"}}, T.max(0)),
        ({POOLING: {"pooling_mode": "weightedmean"}}, np.arange(1, 6) @ T),
        (
            {POOLING: {"pooling_mode": ["max", "mean_sqrt_len_tokens"]}},
            np.append(T.max(0), T.sum(0) / 5**0.5),
        ),
        (
            {POOLING: {"pooling_mode_mean_tokens": True, "pooling_mode_cls_token": True}},
            np.append(T[0], T.mean(0)),
        ),
        ({OVERALL: PROMPT}, tokens(f"ask {TEXT}").mean(0)),
        ({OVERALL: PROMPT, POOLING: {"pooling_mode": "mean", "include_prompt": False}}, T.mean(0)),
        ({OVERALL: {"prompts": PROMPT["prompts"], "truncate_dim": 9}}, T.mean(0)[:9]),
        (
            {LENGTH: {"max_seq_length": 2}, "tokenizer_config.json": {"model_max_length": 4}},
            pooled(T[:2], T[2:4], T[4:]),
        ),
        (
            {"tokenizer_config.json": {"model_max_length": 2, "truncation_side": "left"}},
            pooled(T[:2], T[2:4], T[4:]),
        ),
        (
            {
                "tokenizer_config.json": {"model_max_length": 1e30},
                "config.json": {"max_position_embeddings": 3},
            },
            pooled(T[:3], T[3:]),
        ),
        (
            {OVERALL: PROMPT, LENGTH: {"max_seq_length": 4}},
            pooled(tokens("ask red cat blue"), tokens("ask dog one")),
        ),
    ],
)
def test_pooling_prompts_and_lengths_are_followed(tmp_path, files, expected):
    assert np.allclose(
        embed([TEXT], tiny_model.save(tmp_path, files))[0], unit(expected), atol=1e-6
    )


def test_text_is_lowered_if_the_model_asks(tmp_path):
    model = tiny_model.save(tmp_path, {LENGTH: {"do_lower_case": True}})
    assert np.allclose(embed([TEXT.upper()], model)[0], unit(T.mean(0)), atol=1e-6)


@pytest.mark.parametrize(("kind", "first"), [("bert", 0), ("xlm-roberta", 2)])
def test_positions_are_counted_as_the_network_counts_them(tmp_path, kind, first):
    model = tiny_model.save(
        tmp_path, {"config.json": {"model_type": kind}}, inputs=["position_ids"]
    )
    expected = (T + POSITIONS[first : first + 5]).mean(0)
    assert np.allclose(embed([TEXT], model)[0], unit(expected), atol=1e-6)


def test_layers_are_applied_in_their_order(tmp_path):
    files = {"modules.json": modules("Normalize", "Dense"), "3_Dense/config.json": {"bias": True}}
    model, weight, bias = tiny_model.save(tmp_path, files), POSITIONS[:6], POSITIONS[7, :6]
    save_file(
        {"linear.weight": weight, "linear.bias": bias}, tmp_path / "3_Dense/model.safetensors"
    )
    expected = np.tanh(weight @ unit(T.mean(0)) + bias)
    assert np.allclose(embed([TEXT], model)[0], unit(expected), atol=1e-6)


@pytest.mark.parametrize(
    ("files", "inputs", "message"),
    [
        ({POOLING: {"pooling_mode": "attention"}}, (), "pooling, 'attention'"),
        ({"modules.json": modules("Router")}, (), "Router"),
        ({"modules.json": modules("Dense")}, (), "no pickle"),
        ({OVERALL: {"default_prompt_name": "lost"}}, (), "prompt"),
        ({OVERALL: {"model_type": "SparseEncoder"}}, (), "SparseEncoder"),
        ({LENGTH: []}, (), "not a JSON dict"),
        ({}, ["task_id"], "task_id"),
    ],
)
def test_what_cannot_be_followed_is_refused(tmp_path, files, inputs, message):
    with pytest.raises(InputError, match=message):
        embed([TEXT], tiny_model.save(tmp_path, files, inputs=inputs))


def as_migrated(sql, model, feed):
    """Gives the collection the way of embedding that the upgrade gives one with this `feed`."""
    migration = runpy.run_path(
        str(Path(__file__).parents[2] / "migrations/versions/r0004_fourth_schema.py")
    )
    row = SimpleNamespace(feed=feed, followed=None, columns="[]", model=model, tenant_field=None)
    sql(
        "UPDATE wfr_collections SET text_options = :o", o=migration["_sources"](row)["text_options"]
    )


def test_a_collection_from_the_first_release_embeds_as_it_did(url, store, sql, tmp_path):
    model = tiny_model.save(tmp_path / "model", {POOLING: {"pooling_mode": "max"}, OVERALL: PROMPT})
    store.fit(
        [T.mean(0), T.max(0), tokens(f"ask {TEXT}").max(0)], ["then", "b", "now"], model=model
    )
    assert store.predict([TEXT]).nearest == ["now"]
    as_migrated(sql, model, None)
    store.name(0, "a write must not change that")
    (path := tmp_path / "new.csv").write_text(f"text\n{TEXT}\n")
    for given in ([TEXT], store.read(path), read_records(path, text="text", model=model)):
        assert store.predict(given).nearest == ["then"]


def test_a_collection_from_the_third_release_keeps_its_pooling_and_its_long_pieces(
    store, sql, tmp_path
):
    files = {"config.json": {"model_type": "llama"}, LENGTH: {"max_seq_length": 8192}}
    model, long = tiny_model.save(tmp_path, files), "red " * 2048 + "cat " * 500
    now = 2048 ** (1 / 3) * unit(tokens("red")[0]) + 500 ** (1 / 3) * unit(tokens("cat")[0])
    assert np.allclose(embed([long], model)[0], unit(now), atol=1e-6)
    store.fit([tokens(long).mean(0), now, T[2]], ["then", "now", "other"], model=model)
    as_migrated(sql, model, '{"text_rules": 3}')
    found = store.search(long, 1)[0]
    assert (found.member.id, found.resemblance) == ("then", pytest.approx(1, abs=1e-4))


def test_a_prefix_is_remembered_until_another_is_given(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("WFR_DB", "a.db")
    model = tiny_model.save(tmp_path / "model", {OVERALL: PROMPT})
    Path("a.csv").write_text("text\nred cat\nblue dog\nbird\n")

    def assert_begins_with(word):
        with FamilyStore("a.db") as store:
            for query in ("red cat", tokens(f"{word} red cat").mean(0)):
                assert store.search(query, 1)[0].resemblance == pytest.approx(1, abs=1e-5)

    cli("fit", "a.csv", "--text", "text", "--model", model, "--prefix", "one ")
    assert_begins_with("one")
    for flags, word in [((), "one"), (("--prefix", "two "), "two"), (("--prefix", ""), "ask")]:
        cli("reembed", "--model", model, *flags)
        assert_begins_with(word)
    assert "--prefix" in cli("reembed", "--model", "spelling", "--prefix", "a", status=2).err


def test_a_collection_keeps_its_revision_when_the_hub_moves_on(store, tmp_path, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "hub"))
    cached = tmp_path / "hub/models--our--moving"

    def release(commit, pooling):
        files = {OVERALL: {}, LENGTH: {}, "tokenizer_config.json": {}, "config.json": {}}
        files |= {"modules.json": [], POOLING: {"pooling_mode": pooling}}
        tiny_model.save(cached / "snapshots" / commit, files)
        (cached / "refs").mkdir(exist_ok=True)
        (cached / "refs/main").write_text(commit)
        local._encoder.cache_clear()

    release("a" * 40, "cls")
    store.fit(["red cat", "blue dog", "one two"], model="our/moving")
    release("b" * 40, "lasttoken")
    assert store.predict(["red dog"]).nearest == [0]
    store.reembed(model="our/moving")
    assert store.predict(["red dog"]).nearest == [1]


@pytest.fixture
def hub(tmp_path):
    """Returns a function that embeds TEXT with a model served on loopback, some files failing."""
    failing = set()

    class Handler(http.server.BaseHTTPRequestHandler):
        def answer(self):
            name = self.path.split("/", 5)[-1]
            file = tmp_path / "served" / name
            content = file.read_bytes() if file.is_file() and name not in failing else b""
            self.send_response(403 if name in failing else 200 if content else 404)
            headers = {"X-Repo-Commit": "0" * 40, "ETag": hashlib.sha256(content).hexdigest()}
            headers |= {} if file.is_file() else {"X-Error-Code": "EntryNotFound"}
            for key, value in (headers | {"Content-Length": len(content)}).items():
                self.send_header(key, value)
            self.end_headers()
            self.wfile.write(content if self.command == "GET" else b"")

        do_GET = do_HEAD = answer

    def run(*names):
        failing.clear()
        failing.update(names)
        place = {"HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}", "no_proxy": "127.0.0.1"}
        place |= {"HF_HUB_CACHE": str(tmp_path / "hub"), "HF_HUB_DISABLE_IMPLICIT_TOKEN": "1"}
        place["HF_HUB_OFFLINE"] = "0"
        code = f"import wfr_graph; print(*wfr_graph.embed([{TEXT!r}], 'our/model')[0])"
        command = [sys.executable, "-c", code]
        return subprocess.run(command, env=os.environ | place, capture_output=True, text=True)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield run
        server.shutdown()


def test_a_failed_download_is_an_error_and_external_weights_are_fetched(tmp_path, hub):
    tiny_model.save(tmp_path / "served", {POOLING: {"pooling_mode": "cls"}}, external=True)
    assert f"the download of {POOLING} failed" in hub(POOLING).stderr
    done = hub()
    assert np.allclose(np.array(done.stdout.split(), float), unit(T[0]), atol=1e-6), done.stderr


def test_a_series_or_a_mapping_of_texts_keeps_its_ids(tmp_path):
    import pandas as pd

    model, texts = tiny_model.save(tmp_path), {"a": "red cat", "b": "blue dog"}
    with FamilyStore(":memory:") as store:
        assert store.fit(pd.Series(texts, name="body"), model=model).ids == ["a", "b"]
        assert store.predict({7: "blue dog"}).to_dict()["nearest"] == ["b"]


def test_a_text_beyond_the_limit_is_counted(tmp_path, caplog):
    model = tiny_model.save(tmp_path)
    end_seen, _ = embed(["red " * 30_000 + "cat " * 2000, "red"], model)
    assert not np.allclose(end_seen, _, atol=1e-3)
    assert not caplog.text
    assert np.allclose(*embed(["red " * 40_000 + "cat " * 2000, "red"], model), atol=1e-5)
    assert "only 32,768 tokens were read: 1." in caplog.text


def test_a_collection_from_the_second_release_still_cuts_long_texts_off(
    store, sql, tmp_path, caplog
):
    model = tiny_model.save(tmp_path, {LENGTH: {"max_seq_length": 2}})
    store.fit(["red cat", "blue dog", "one two"], model=model)
    as_migrated(sql, model, '{"text_rules": 2}')
    (tmp_path / "new.csv").write_text(f"text\n{TEXT}\n")
    for new in (TEXT, read_records(tmp_path / "new.csv", text="text", model=model)):
        assert store.search(new, 1)[0].resemblance == pytest.approx(1)
    assert "reembed" in caplog.text
    store.reembed(model=model)
    assert store.search(TEXT, 1)[0].resemblance < 0.99


def test_texts_that_the_model_cannot_read_bring_up_the_multilingual_one(caplog):
    embed(
        ["where is my card", "i want a refund", "reset my pin", "order 66", "hello"] * 3
        + ["บัตรหาย"]
    )
    assert not caplog.text
    embed(["where is my card", "ich habe meine Karte nicht bekommen", "где моя карта", "บัตรหาย"])
    assert "75% of the texts" in caplog.text
    assert "model='multilingual'" in caplog.text


def test_a_model_in_the_home_of_an_unknown_user_is_refused():
    with pytest.raises(InputError, match="Cannot get the model ~no_such_user/model"):
        embed([TEXT], "~no_such_user/model")

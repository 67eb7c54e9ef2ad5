"""These use the real default model, which is downloaded once."""

import csv
import itertools
from pathlib import Path

import numpy as np
import pytest
from helpers import embeddings, families_of, partition
from huggingface_hub import hf_hub_download

from wfr_graph import InputError, embed
from wfr_graph.text.embedding.embed import DEFAULT_MODEL

OPENINGS = ["", "Hello, ", "Please help: ", "Quick question. ", "Hi! "]
TOPICS = [
    ["I lost my credit card", "my bank card was stolen", "my debit card has gone missing"],
    ["will it rain tomorrow", "what is the weather forecast", "is it going to snow this week"],
    ["how do I bake bread", "I need a recipe for sourdough", "how long should dough rise"],
]
TEXTS = [opening + text for topic in TOPICS for text, opening in itertools.product(topic, OPENINGS)]


def test_text_goes_from_a_file_to_families_and_on(cli, tmp_path, url, store):
    for name, texts in {"old": TEXTS, "new": ["I lost my bank card"]}.items():
        with (tmp_path / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([["body"], *([text] for text in texts)])
    cli(
        "fit", "old.csv", "--text", "body", "--min-resemblance", 0.6, "--n-families", 3, "--db", url
    )
    result = store.membership()
    assert families_of(result) == partition(np.arange(45) // 15)
    assert store.info().model == DEFAULT_MODEL
    printed = cli("insert", "new.csv", "--text", "body", "--db", url).out
    assert printed.splitlines()[1].startswith(f"45,{result.labels[0]},")
    assert store.predict(["will it rain tomorrow?"]).labels[0] == result.labels[15]
    answers = list(store.stream([{"id": "x", "text": "how do I bake my bread"}] * 2))
    assert [answer.family for answer in answers] == [result.labels[30]] * 2
    refusal = cli("predict", "new.csv", "--text", "body", "--model", "x/y", "--db", url, status=2)
    assert f"from {DEFAULT_MODEL}, not x/y" in refusal.err


def test_a_texts_vector_does_not_depend_on_its_company():
    together = embed([*TEXTS, "word " * 5000])
    assert np.allclose(np.linalg.norm(together, axis=1), 1)
    assert np.allclose(embed(TEXTS[7:8]), together[7], atol=1e-6)


def test_a_local_folder_serves_as_the_model(tmp_path):
    with pytest.raises(InputError, match="lacks tokenizer"):
        embed(TEXTS, str(tmp_path))
    for name in ("tokenizer.json", "onnx/model.onnx"):
        (tmp_path / Path(name).name).symlink_to(hf_hub_download(DEFAULT_MODEL, name))
    assert np.allclose(embed(TEXTS, str(tmp_path)), embed(TEXTS))


def test_text_is_not_guessed_into_vectors_of_unknown_origin(store):
    store.fit(embeddings(dimension=384)[0])
    with pytest.raises(InputError, match="model="):
        store.insert(["hello"])

"""A text model small enough to work out by hand: a word's token is its row of TABLE."""

import json

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

WORDS = "[unknown] ask red green blue cat dog bird one two".split()  # noqa: SIM905
TABLE = np.random.default_rng(1).normal(size=(len(WORDS), 40)).astype("f4")
POSITIONS = np.random.default_rng(2).normal(size=(64, 40)).astype("f4")


def tokens(text):
    return TABLE[[WORDS.index(word) for word in text.split()]]


def unit(vector):
    return vector / np.linalg.norm(vector)


def save(folder, files=None, *, inputs=(), external=False):
    """Writes the model and some more JSON `files`, and returns the folder's path."""
    model = {
        "type": "WordLevel",
        "unk_token": WORDS[0],
        "vocab": {w: n for n, w in enumerate(WORDS)},
    }
    tokenizer = {"version": "1.0", "model": model, "pre_tokenizer": {"type": "WhitespaceSplit"}}
    for name, content in {"tokenizer.json": tokenizer, **(files or {})}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(json.dumps(content))
    nodes = [helper.make_node("Gather", ["table", "input_ids"], ["words"])]
    weights = [numpy_helper.from_array(TABLE, "table")]
    if "position_ids" in inputs:
        weights.append(numpy_helper.from_array(POSITIONS, "positions"))
        nodes.append(helper.make_node("Gather", ["positions", "position_ids"], ["places"]))
        nodes.append(helper.make_node("Add", ["words", "places"], ["last_hidden_state"]))
    else:
        nodes.append(helper.make_node("Identity", ["words"], ["last_hidden_state"]))
    taken = [
        helper.make_tensor_value_info(n, TensorProto.INT64, None) for n in ("input_ids", *inputs)
    ]
    given = [helper.make_tensor_value_info("last_hidden_state", TensorProto.FLOAT, None)]
    graph = helper.make_graph(nodes, "tiny", taken, given, weights)
    built = helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 17)])
    (folder / "onnx").mkdir()
    onnx.save(
        built, folder / "onnx/model.onnx", save_as_external_data=external, location="weights.bin"
    )
    return str(folder)

"""What a model's sentence-transformers files say about running it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wfr_graph.text.embedding.files import PACKAGES, ModelFiles
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import require
from wfr_graph.values.provenance import TextOptions

Layer = Callable[[Floats], Floats]

_MOST_TOKENS = 512
_NO_LIMIT = 10**9
"""A tokenizer that has no length limit says so with a huge number."""
_DECODERS = ("gemma", "gpt", "llama", "mistral", "phi", "qwen")


def _by_position(tokens: Floats, start: int) -> Floats:
    weights = np.arange(start + 1, tokens.shape[1] + 1)
    return np.asarray(np.average(tokens[:, start:], axis=1, weights=weights), tokens.dtype)


# Each takes (texts, tokens, dimensions), and the first token that counts.
POOLINGS: dict[str, Callable[[Floats, int], Floats]] = {
    "cls": lambda tokens, start: tokens[:, start],
    "max": lambda tokens, start: tokens[:, start:].max(axis=1),
    "mean": lambda tokens, start: tokens[:, start:].mean(axis=1),
    "mean_sqrt_len_tokens": lambda t, start: t[:, start:].sum(axis=1) / (t.shape[1] - start) ** 0.5,
    "weightedmean": _by_position,
    "lasttoken": lambda tokens, start: tokens[:, -1],
}
_OLDER_KEYS = {
    "pooling_mode_cls_token": "cls",
    "pooling_mode_max_tokens": "max",
    "pooling_mode_mean_tokens": "mean",
    "pooling_mode_mean_sqrt_len_tokens": "mean_sqrt_len_tokens",
    "pooling_mode_weightedmean_tokens": "weightedmean",
    "pooling_mode_lasttoken": "lasttoken",
}
"""Older files have a flag for each pooling. The results are joined in this order."""
_ACTIVATIONS: dict[str, Layer] = {
    "Identity": lambda values: values,
    "Tanh": np.tanh,
    "ReLU": lambda values: np.maximum(values, 0),
    "Sigmoid": lambda values: (1 + np.tanh(values / 2)) / 2,
}


@dataclass(frozen=True)
class Recipe:
    max_tokens: int = _MOST_TOKENS
    keeps_the_end: bool = False
    lower_case: bool = False
    prompt: str = ""
    pools_prompt: bool = True
    pooling: tuple[str, ...] = ("mean",)
    layers: tuple[Layer, ...] = ()
    dimensions: int | None = None
    first_output: bool = True
    """Whether to take the graph's first output, whatever it is."""
    first_position: int = 0


@dataclass(frozen=True)
class _HeededFiles(ModelFiles):
    heeded: Sequence[str] = ()

    def json(self, name: str, kind: type = dict) -> Any:
        keys = [entry.partition(":")[2] for entry in self.heeded if entry.startswith(f"{name}:")]
        found = super().json(name, kind) if keys else {}
        return kind({key: found[key] for key in keys if key in found})


def authors_recipe(files: ModelFiles, options: TextOptions) -> Recipe:
    if options.heeded is not None:
        files = _HeededFiles(files.model, files.revision, options.heeded)
    pooling_folder, layers = _modules(files)
    pooling = files.json(f"{pooling_folder}/config.json")
    overall = files.json("config_sentence_transformers.json")
    transformer = files.json("sentence_bert_config.json")
    tokenizer = files.json("tokenizer_config.json")
    network = files.json("config.json")
    if (kind := overall.get("model_type", "SentenceTransformer")) != "SentenceTransformer":
        raise files.refusal(f"it is a {kind}, which gives no dense vector for a text")
    if "message" in (transformer.get("modality_config") or {}):
        raise files.refusal("it puts each text into a chat template")
    prompts, name = overall.get("prompts") or {}, overall.get("default_prompt_name")
    if name and name not in prompts:
        raise files.refusal(f"its default prompt, {name!r}, is not among its prompts")
    # These families count positions from just after their padding token's number.
    shifted = any(
        family in network.get("model_type", "") for family in ("roberta", "mpnet", "camembert")
    )
    first_position = network.get("pad_token_id", 1) + 1 if shifted else 0
    positions = (network.get("max_position_embeddings") or 0) - first_position
    limits = [n for n in (tokenizer.get("model_max_length") or 0, positions) if 0 < n < _NO_LIMIT]
    usual_pooling = options.decoder_pooling if _is_decoder(network) else "mean"
    return Recipe(
        max_tokens=int(transformer.get("max_seq_length") or min(limits, default=_MOST_TOKENS)),
        keeps_the_end=tokenizer.get("truncation_side") == "left",
        lower_case=bool(transformer.get("do_lower_case")),
        prompt=prompts[name] if name else "",
        pools_prompt=pooling.get("include_prompt", True),
        pooling=_pooling_modes(files, pooling) or (usual_pooling,),
        layers=layers,
        dimensions=overall.get("truncate_dim"),
        first_output=False,
        first_position=first_position,
    )


def _is_decoder(network: dict[str, Any]) -> bool:
    """In a decoder, each token sees only those before it, so only the last has seen the text."""
    kind, classes = network.get("model_type", ""), str(network.get("architectures"))
    both_ways = "bidir" in kind or network.get("use_bidirectional_attention")
    causal = kind.startswith(_DECODERS) or "ForCausalLM" in classes
    return causal and not both_ways and network.get("is_causal") is not False


def _pooling_modes(files: ModelFiles, config: dict[str, Any]) -> tuple[str, ...]:
    flags = [key for key, value in config.items() if key.startswith("pooling_mode_") and value]
    modes = config.get("pooling_mode") or [_OLDER_KEYS[key] for key in _OLDER_KEYS if key in flags]
    modes = [modes] if isinstance(modes, str) else list(modes)
    if unknown := [
        *(m for m in modes if m not in POOLINGS),
        *(f for f in flags if f not in _OLDER_KEYS),
    ]:
        raise files.refusal(f"its pooling, {unknown[0]!r}, is unknown")
    return tuple(modes)


def _modules(files: ModelFiles) -> tuple[str, tuple[Layer, ...]]:
    """Returns the pooling module's folder, and the layers that follow it."""
    modules = files.json("modules.json", list)
    folders = [str(module.get("path") or ".") for module in modules]
    kinds = [str(module.get("type")).rpartition(".")[2] for module in modules]
    for at, name in enumerate(str(module.get("type")) for module in modules):
        allowed = ("Transformer", "Pooling")[at : at + 1] or _LAYERS
        if kinds[at] not in allowed or not name.startswith("sentence_transformers."):
            raise files.refusal(f"its module {name} is not supported in that place")
    layers = tuple(_LAYERS[kinds[at]](files, folders[at]) for at in range(2, len(modules)))
    return folders[1] if len(modules) > 1 else "1_Pooling", layers


def _weights(files: ModelFiles, folder: str, *needed: str) -> dict[str, Floats]:
    if not (path := files.get(f"{folder}/model.safetensors")):
        raise files.refusal(f"its layer {folder} has no model.safetensors, and no pickle is loaded")
    load_file = require("safetensors.numpy", "A text model with further layers", PACKAGES).load_file
    try:
        weights = {name: array.astype(np.float32) for name, array in load_file(path).items()}
    except Exception as error:  # The library's errors have no common root.
        raise files.refusal(f"its layer {folder} cannot be read ({error})") from error
    if missing := [name for name in needed if name not in weights]:
        raise files.refusal(f"its layer {folder} lacks {missing[0]}")
    return weights


def _dense(files: ModelFiles, folder: str) -> Layer:
    config, weights = files.json(f"{folder}/config.json"), _weights(files, folder, "linear.weight")
    name = str(config.get("activation_function", "Tanh") or "Identity").rpartition(".")[2]
    if name not in _ACTIVATIONS:
        raise files.refusal(f"its Dense layer has the unknown activation {name}")
    if config.get("module_input_name", "sentence_embedding") != "sentence_embedding":
        raise files.refusal("its Dense layer works on tokens")

    def apply(values: Floats) -> Floats:
        result = _ACTIVATIONS[name](
            values @ weights["linear.weight"].T + weights.get("linear.bias", 0)
        )
        if config.get("use_residual"):
            result += (
                values @ weights["residual.weight"].T if "residual.weight" in weights else values
            )
        return result

    return apply


def _layer_norm(files: ModelFiles, folder: str) -> Layer:
    weights = _weights(files, folder, "norm.weight", "norm.bias")

    def apply(values: Floats) -> Floats:
        centred = values - values.mean(axis=1, keepdims=True)
        scaled = centred / np.sqrt(centred.var(axis=1, keepdims=True) + 1e-5)
        return np.asarray(scaled * weights["norm.weight"] + weights["norm.bias"])

    return apply


def normalised(values: Floats) -> Floats:
    return np.asarray(values / np.linalg.norm(values, axis=1, keepdims=True).clip(min=1e-30))


_LAYERS: dict[str, Callable[[ModelFiles, str], Layer]] = {
    "Dense": _dense,
    "LayerNorm": _layer_norm,
    "Normalize": lambda files, folder: normalised,
    "Dropout": lambda files, folder: _ACTIVATIONS["Identity"],
}

"""A text model's files, from a folder or from Hugging Face."""

import hashlib
import json
import mmap
import re
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter
from pathlib import Path, PurePosixPath
from typing import Any

from wfr_graph.values.errors import InputError, require

PACKAGES = "onnxruntime tokenizers huggingface-hub safetensors"

_FINGERPRINTED = (
    "tokenizer.json",
    "model.onnx*",
    "onnx/model.onnx*",
    "modules.json",
    "sentence_bert_config.json",
    "config_sentence_transformers.json",
    "[0-9]_*/config.json",
    "[0-9]_*/model.safetensors",
)
"""Collections store a digest of these, so the list must never change."""

_VERSION = attrgetter("st_size", "st_mtime_ns", "st_ctime_ns", "st_ino")

# In ONNX's protobuf, a tensor kept elsewhere has the key `location`, a length and a file's name.
_LOCATION = re.compile(rb"\x0a\x08location\x12([\x01-\x7f])")


@dataclass(frozen=True)
class ModelFiles:
    model: str
    revision: str | None = None

    def refusal(self, reason: str) -> InputError:
        return InputError(
            f"The model {self.model} cannot be run as its authors meant: {reason}. Choose "
            "another, or embed the text yourself and give the vectors."
        )

    def get(self, name: str) -> Path | None:
        """Returns the file, or None if the model has none. What is cached needs no network."""
        if (relative := PurePosixPath(name)).is_absolute() or ".." in relative.parts:
            raise self.refusal(f"it names the file {name!r}, outside its own folder")
        if Path(self.model).is_dir():
            return path if (path := Path(self.model, name)).is_file() else None
        name = str(relative)
        hub = require("huggingface_hub", "Downloading a text model", PACKAGES)
        from huggingface_hub import errors

        try:
            if cached := hub.try_to_load_from_cache(self.model, name, revision=self.revision):
                return Path(cached) if isinstance(cached, str) else None
            return Path(hub.hf_hub_download(self.model, name, revision=self.revision))
        except Exception as error:  # The hub's errors include those of its HTTP library.
            # Being offline also raises a kind of EntryNotFoundError, though the file may exist.
            unanswered = isinstance(error, errors.LocalEntryNotFoundError)
            if isinstance(error, errors.EntryNotFoundError) and not unanswered:
                return None
            cause = str(error.__cause__ or error).strip().partition("\n")[0]
            at = "" if self.revision in (None, "main") else f", revision {self.revision},"
            raise InputError(
                f"Cannot get the model {self.model}{at} from Hugging Face: the download of {name} "
                f"failed ({cause}). Check the name and the network, or give a local folder."
            ) from error

    def commit(self) -> str | None:
        """Returns the commit that a hub model's revision stands for. A folder has none."""
        path = None if Path(self.model).is_dir() else self.get("tokenizer.json")
        return path.parent.name if path else None  # The hub's cache has a folder for each.

    def json(self, name: str, kind: type = dict) -> Any:
        """Returns an empty value of that `kind` if there is no such file."""
        try:
            value = json.loads(path.read_bytes()) if (path := self.get(name)) else kind()
        except (json.JSONDecodeError, UnicodeError) as error:
            raise self.refusal(f"its {name} is not valid JSON ({error})") from None
        if not isinstance(value, kind):
            raise self.refusal(f"its {name} is not a JSON {kind.__name__}")
        return value

    def onnx(self) -> Path | None:
        """Returns the graph, having fetched the files that it keeps its weights in."""
        for name in ("onnx/model.onnx", "model.onnx"):
            if path := self.get(name):
                for location in _external_files(path):
                    if not self.get(str(PurePosixPath(name).parent / location)):
                        raise self.refusal(f"it lacks {location}, which holds its weights")
                return path
        return None


def fingerprint(model: str | None) -> str | None:
    """Returns a digest of the files that decide a folder's vectors, or None if it is no folder."""
    if not (model and (folder := Path(model)).is_absolute() and folder.is_dir()):
        return None
    paths = sorted({path for pattern in _FINGERPRINTED for path in folder.glob(pattern)})
    listing = [
        f"{path.relative_to(folder).as_posix()} {_digest(path, _VERSION(path.stat()))}"
        for path in paths
    ]
    return hashlib.sha256("\n".join(listing).encode()).hexdigest()[:32] if paths else None


@lru_cache(maxsize=64)
def _digest(path: Path, version: tuple[int, ...]) -> str:
    """`version` only keys the cache, so that a file that has changed is read again."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _external_files(graph: Path) -> set[str]:
    if not graph.stat().st_size:
        return set()
    with graph.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        ends = [(found.end(), found[1][0]) for found in _LOCATION.finditer(data)]
        return {data[at : at + length].decode(errors="replace") for at, length in ends}

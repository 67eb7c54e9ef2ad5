"""Ollama serves real models, if it is installed (conda-forge has it)."""

import json
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from huggingface_hub import snapshot_download

from wfr_graph import EndpointError, FamilyStore, embed

pytestmark = pytest.mark.skipif(not shutil.which("ollama"), reason="Ollama is not installed")


@pytest.fixture
def serve(tmp_path):
    """Returns a function that makes a folder the model `own`, and gives the server's address."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        host = f"127.0.0.1:{free.getsockname()[1]}"
    env = os.environ | {"OLLAMA_HOST": host, "HOME": str(tmp_path), "OLLAMA_NO_CLOUD": "1"}

    def create(folder):
        (tmp_path / "Modelfile").write_text(f"FROM {folder}")
        subprocess.run(["ollama", "create", "own"], env=env, cwd=tmp_path, check=True)
        return f"http://{host}/v1"

    with subprocess.Popen(["ollama", "serve"], env=env) as server:
        try:
            for _ in range(100):
                if not subprocess.run(["ollama", "list"], env=env, check=False).returncode:
                    break
                time.sleep(0.2)
            yield create
        finally:
            server.terminate()


def fetch(name, folder):
    return Path(
        snapshot_download(name, allow_patterns=["*.json", "model.safetensors"], local_dir=folder)
    )


@pytest.fixture
def ollama(serve, tmp_path):
    folder = fetch("sentence-transformers/all-MiniLM-L6-v2", tmp_path / "m")
    # Ollama's import misses subfolders, so the pooling's settings move into the main file.
    config, pooling, modules = (
        folder / f"{name}.json" for name in ("config", "1_Pooling/config", "modules")
    )
    config.write_text(json.dumps(json.loads(config.read_text()) | json.loads(pooling.read_text())))
    modules.write_text(modules.read_text().replace("1_Pooling", "."))
    shutil.rmtree(pooling.parent)
    return serve(folder)


def test_a_small_chat_model_gives_every_family_and_theme_a_title(serve, tmp_path):
    address = serve(fetch("HuggingFaceTB/SmolLM2-135M-Instruct", tmp_path / "m"))
    topics = ["My parcel {} has not come", "My card {} was declined"]
    with FamilyStore(":memory:") as store:
        store.fit([topic.format(n) for topic in topics for n in range(20)], n_families=2)
        found = store.relabel(chat_model="own", endpoint=address)
        headed = [*store.summaries(), *store.themes()]
    assert found == len(headed) > 2
    assert all(0 < len(each.label) < 90 and 0 < len(each.description) <= 300 for each in headed)


def test_ollama_gives_the_vectors_that_we_make_ourselves(ollama):
    texts = [f"parcel {n} has not come" if n % 2 else f"card {n} was declined" for n in range(300)]
    assert np.vecdot(embed(texts, "own", endpoint=ollama), embed(texts)).min() > 0.999
    start = "where is it " * 400
    ends = embed([start + "cat " * 400, start + "bank " * 400], "own", endpoint=ollama)
    assert np.vecdot(*ends) < 0.99
    with pytest.raises(EndpointError, match="not found"):
        embed(texts, "absent", endpoint=ollama)

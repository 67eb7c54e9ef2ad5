"""Ollama serves the default model, if it is installed (conda-forge has it)."""

import json
import os
import shutil
import socket
import subprocess
import time

import numpy as np
import pytest
from huggingface_hub import snapshot_download

from wfr_graph import EndpointError, embed

pytestmark = pytest.mark.skipif(not shutil.which("ollama"), reason="Ollama is not installed")


@pytest.fixture
def ollama(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        host = f"127.0.0.1:{free.getsockname()[1]}"
    wanted = ["*.json", "model.safetensors"]
    snapshot_download(
        "sentence-transformers/all-MiniLM-L6-v2", allow_patterns=wanted, local_dir=tmp_path / "m"
    )
    # Ollama's import misses subfolders, so the pooling's settings move into the main file.
    config, pooling, modules = (
        tmp_path / "m" / f"{name}.json" for name in ("config", "1_Pooling/config", "modules")
    )
    config.write_text(json.dumps(json.loads(config.read_text()) | json.loads(pooling.read_text())))
    modules.write_text(modules.read_text().replace("1_Pooling", "."))
    (tmp_path / "Modelfile").write_text("FROM ./m")
    env = os.environ | {"OLLAMA_HOST": host, "HOME": str(tmp_path), "OLLAMA_NO_CLOUD": "1"}
    with subprocess.Popen(["ollama", "serve"], env=env) as server:
        try:
            for _ in range(100):
                if not subprocess.run(["ollama", "list"], env=env, check=False).returncode:
                    break
                time.sleep(0.2)
            subprocess.run(["ollama", "create", "mini"], env=env, cwd=tmp_path, check=True)
            yield f"http://{host}/v1"
        finally:
            server.terminate()


def test_ollama_gives_the_vectors_that_we_make_ourselves(ollama):
    texts = [f"parcel {n} has not come" if n % 2 else f"card {n} was declined" for n in range(300)]
    assert np.vecdot(embed(texts, "mini", endpoint=ollama), embed(texts)).min() > 0.999
    start = "where is it " * 400
    ends = embed([start + "cat " * 400, start + "bank " * 400], "mini", endpoint=ollama)
    assert np.vecdot(*ends) < 0.99
    with pytest.raises(EndpointError, match="not found"):
        embed(texts, "absent", endpoint=ollama)

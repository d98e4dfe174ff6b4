import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.delenv("VOLLEY_REDIS_URL", raising=False)
    for model in ["means", "line"]:
        shutil.copy(ROOT / f"coordinator/tests/fixtures/models/{model}.onnx", tmp_path)


@pytest.fixture
def colours():
    """Pictures for `means.onnx`, whose scores are the means of the three channels."""
    pictures = np.random.default_rng(0).integers(0, 128, (12, 3, 5, 5), np.uint8)
    pictures[np.arange(12), np.arange(12) % 3] += 100
    return pictures


@pytest.fixture
def volley():
    """Runs the program that cargo built, or else the one that came with the package."""
    folder = os.environ.get("VOLLEY_PROGRAMS", Path(sys.executable).parent)

    def run(line):
        subprocess.run([Path(folder, "volley"), *line.split()], check=True)

    return run


@pytest.fixture
def redis():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    line = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL) as server:
        try:
            while server.poll() is None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.05)
            assert server.poll() is None
            yield f"redis://127.0.0.1:{port}"
        finally:
            server.kill()

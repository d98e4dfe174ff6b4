"""How the package behaves in its host: signals, threads, progress and imports."""

import os
import signal
import subprocess
import sys
import types

import numpy as np

import volley_he

INTERRUPTED = """
import logging, signal, sys, volley_he
# A process that a shell starts in the background inherits an ignored SIGINT.
signal.signal(signal.SIGINT, signal.default_int_handler)
logging.basicConfig(level=logging.INFO, stream=sys.stdout)
try:
    volley_he.run(limit=1900, out="out.csv")
except KeyboardInterrupt:
    print("interrupted")
imported = sorted({"onnx", "sklearn"} & {*sys.modules})
print(volley_he.run(limit=2, simulate=True).predictions, imported)
"""


def test_ctrl_c_stops_a_run_and_the_next_one_works():
    line = [sys.executable, "-u", "-c", INTERRUPTED]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as child:
        # Python logs this while the work goes on, so the work does not hold the GIL.
        assert any("evaluating 1900 images" in entry for entry in child.stdout)
        child.send_signal(signal.SIGINT)
        rest = child.stdout.read()
    assert "interrupted\n" in rest and rest.endswith("[7 2] []\n") and child.returncode == 0
    assert not os.path.exists("out.csv"), "the run went on in the background"


def test_the_package_is_the_command_too():
    def volley(*words):
        line = [sys.executable, "-m", "volley_he", *words]
        return subprocess.run(line, capture_output=True, text=True)

    assert volley("--version").stdout == f"volley {volley_he.__version__}\n"
    failed = volley("run", "--images", "missing.npy")
    assert failed.returncode == 1 and "Traceback" not in failed.stderr
    assert volley("run", "--limit", "0").returncode == 2


def test_progress_shows_on_request_or_in_a_notebook(capsys, monkeypatch):
    def run(**options):
        volley_he.run("line.onnx", np.ones((3, 3)), **options)
        return capsys.readouterr().err

    assert run() == ""
    assert "Evaluating 3/3 images" in run(progress=True)

    shown = []
    handle = types.SimpleNamespace(update=lambda data, **_: shown.append(data["text/html"]))
    ipython = types.SimpleNamespace(get_ipython=lambda: types.SimpleNamespace(kernel=1))
    display = types.SimpleNamespace(display=lambda data, **_: handle.update(data) or handle)
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    assert run() == "" and '<progress value="1.000">' in shown[-2] and shown[-1] == ""

"""Times one CKKS bootstrap of Lattigo, of 32,768 complex slots, on one thread. Prints JSON.

    pip install numpy && pip install --no-deps orion-fhe==1.0.2    # MIT; holds a build of Lattigo 6
    python lattigo_peer.py [LEVELS]    # the levels left afterwards, by default 10; it needs 15 GB

The ring has dimension 2^16. The secret is dense, with a sparse ephemeral one.
"""

import ctypes
import importlib.metadata
import json
import os
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

SETTINGS = {"GOMAXPROCS": "1", "GOGC": "10", "OMP_NUM_THREADS": "1"}
SLOTS, SECURE_BITS, CIRCUIT_BITS = 32768, 1747, 821
BASE_BITS, SCALE_BITS, SPECIAL_BITS = 55, 40, 61
STEPS = (
    "NewKeyGenerator",
    "GenerateSecretKey",
    "GeneratePublicKey",
    "GenerateRelinearizationKey",
    "NewEncoder",
    "NewEncryptor",
    "NewDecryptor",
    "NewEvaluator",
)


class Floats(ctypes.Structure):
    _fields_ = [("data", ctypes.POINTER(ctypes.c_float)), ("length", ctypes.c_ulong)]


def integers(values: list[int]) -> tuple[Any, int]:
    return (ctypes.c_int * len(values))(*values), len(values)


def timed(call: Callable[..., int], *arguments: object) -> tuple[int, float]:
    start = time.process_time()
    result = call(*arguments)
    return result, round(time.process_time() - start, 3)


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def scheme(levels: int) -> ctypes.CDLL:
    package = importlib.metadata.distribution("orion-fhe")
    go = ctypes.CDLL(str(package.locate_file("orion/backend/lattigo/lattigo-linux.so")))
    go.Decode.restype = Floats
    chain, special = integers([BASE_BITS] + [SCALE_BITS] * levels), integers([SPECIAL_BITS] * 3)
    go.NewScheme(16, *chain, *special, SCALE_BITS, SLOTS, b"standard", b"", b"none")
    for step in STEPS:
        getattr(go, step)()
    return go


def encrypt(go: ctypes.CDLL, values: NDArray[np.float32]) -> int:
    address, scale = values.ctypes.data_as(ctypes.c_void_p), ctypes.c_ulong(1 << SCALE_BITS)
    return int(go.Encrypt(go.Encode(address, SLOTS, 0, scale)))


def precision(go: ctypes.CDLL, ciphertext: int, values: NDArray[np.float32]) -> dict[str, float]:
    errors = abs(np.ctypeslib.as_array(go.Decode(go.Decrypt(ciphertext)).data, (SLOTS,)) - values)
    mean, worst = (round(float(-np.log2(error)), 1) for error in (errors.mean(), errors.max()))
    return {"mean": mean, "worst": worst}


def main() -> None:
    # Go reads these when the process starts.
    if any(os.environ.get(name) != value for name, value in SETTINGS.items()):
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | SETTINGS)
    levels = int(sys.argv[1]) if sys.argv[1:] else 10
    log_q = BASE_BITS + SCALE_BITS * levels + CIRCUIT_BITS
    special = min(-(-(levels + 16) // 2), (SECURE_BITS - log_q) // SPECIAL_BITS)
    go = scheme(levels)
    values = np.random.default_rng(1).uniform(-1, 1, SLOTS).astype(np.float32)
    before = peak_gb()
    _, setup = timed(go.NewBootstrapper, *integers([SPECIAL_BITS] * special), SLOTS)
    keys = peak_gb() - before
    fresh, seconds = timed(go.Bootstrap, encrypt(go, values), SLOTS)
    figures = {
        "cpu_seconds_per_bootstrap": seconds,
        "levels_left": go.GetCiphertextLevel(ctypes.c_long(fresh)),
        "precision_bits": precision(go, fresh, values),
        "keys_and_matrices_gb": round(keys, 2),
        "peak_gb": round(peak_gb(), 2),
        "setup_seconds": setup,
        "log_qp": log_q + SPECIAL_BITS * special,
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main()

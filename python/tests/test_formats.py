"""docs/formats.md is enough: examples/decrypt.py, written from it, reads the commands' files."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from manual import ROOT, save_network

DECRYPTOR = ROOT / "examples/decrypt.py"
FIXTURES = ROOT / "model/tests/fixtures"


def decrypt_both_ways(volley, model, images, planning="", calibration=""):
    """Gives the plan, once the example has found the very scores that `volley decrypt` does."""
    volley(f"plan --model {model} {planning} {calibration} --out plan.json")
    volley("keygen --plan plan.json --secret secret.key --public public")
    volley(f"encrypt-model --model {model} {calibration} --public public --out model.enc")
    volley(f"encrypt --images {images} --public public --out images.enc")
    volley("evaluate --public public --model model.enc --images images.enc --out results.enc")
    volley("decrypt results.enc --secret secret.key --out scores.json")
    expected = [row["scores"] for row in json.loads(Path("scores.json").read_text())]
    lines = subprocess.check_output([sys.executable, DECRYPTOR, "results.enc", "secret.key"])
    found = [[float(score) for score in line.split(b",")] for line in lines.splitlines()]
    assert found == expected
    assert len({tuple(scores) for scores in found}) > 1
    return json.loads(Path("plan.json").read_text())["plan"]


@pytest.mark.parametrize(("schedule", "form"), [("fast", "network"), ("paper", "circuit")])
def test_both_forms_of_plan(volley, schedule, form):
    model, images = FIXTURES / "tiny.onnx", FIXTURES / "tiny.images.npy"
    assert form in decrypt_both_ways(volley, model, images, f"--schedule {schedule}")


def test_a_mask_in_many_ciphertexts_with_a_guard(volley):
    random = np.random.default_rng(0)
    first, second = (random.normal(0, 0.3, (8, inputs, 3, 3)) for inputs in [1, 8])
    save_network([1, 12, 12], [("Conv", first), ("Relu", None), ("Conv", second)], [8, 8, 8])
    np.save("typical", random.integers(0, 256, (500, 12, 12), np.uint8))
    np.save("x", np.load("typical.npy")[:5])
    options = "--batch-size 256 --agreement 0.5", "--calibrate typical.npy"
    layout = decrypt_both_ways(volley, "net.onnx", "x.npy", *options)["network"]["design"]["steps"][
        -1
    ]["layout"]
    assert layout["parts"] * layout["lines"]["parts"] > 1


def chacha20(key, nonce, blocks):
    state = np.zeros((16, blocks), "<u4")
    state[:] = np.frombuffer(b"expand 32-byte k" + key + bytes(8) + nonce, "<u4")[:, None]
    state[12] = np.arange(blocks)
    a, b, c, d = np.split(state.copy(), 4)
    for turn in [1, -1] * 10:
        for x, y, z, bits in [(a, b, d, 16), (c, d, b, 12), (a, b, d, 8), (c, d, b, 7)]:
            x += y
            z ^= x
            z[:] = z << bits | z >> (32 - bits)
        b, c, d = (np.roll(part, -turn * steps, 0) for steps, part in enumerate([b, c, d], 1))
    return np.frombuffer((np.concatenate([a, b, c, d]) + state).T.tobytes(), "<u8")


def test_a_seed_expands_to_the_other_half_of_the_encryption_key():
    example, folder = runpy.run_path(DECRYPTOR), ROOT / "network/tests/fixtures/version-1"
    _, (document, secret) = example["read_envelope"](folder / "secret.key", 1)
    _, (_, public) = example["read_envelope"](folder / "encryption.key", 2)
    seed, rest = public[:32], public[32:]
    for place, p in enumerate(json.loads(document)["plan"]["parameters"]["chain"]["primes"]):
        ring, s = example["ring_and_secret"](secret, p)
        drawn = chacha20(seed, place.to_bytes(8, "little"), ring.n // 2) >> (64 - ring.bits)
        a = drawn[drawn < p][: ring.n][ring.order].astype(object)
        size = ring.n * ring.bits // 8
        b, rest = ring.unpack(rest[:size]), rest[size:]
        noise = (ring.coefficients((b + a * s) % p) + p // 2) % p - p // 2
        assert noise.astype(float).std() == pytest.approx(3.2, abs=0.2)
    assert rest == b""

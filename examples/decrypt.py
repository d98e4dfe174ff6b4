"""Decrypts a file of Volley's results without Volley, as docs/formats.md describes.

    pip install numpy blake3
    python examples/decrypt.py results.enc secret.key

It prints a line for each image: its raw scores, or nothing if it has no answer. It is here to prove
the format. It is slow, does not hide the key from side channels, and leaves out the file names, a
final softmax or sigmoid, and networks with an epilogue.
"""

import functools
import json
import math
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from blake3 import blake3
from numpy.typing import NDArray

SECRET_KEY, RESULTS = 1, 6
END = 0xFFFFFFFF

Json = dict[str, Any]
Whole = NDArray[np.object_]  # Python's integers, whose products do not overflow
Real = NDArray[np.float64]


def read_envelope(path: Path, kind: int) -> tuple[bytes, list[bytes]]:
    """The fingerprints of a file's keys and plan, and its records."""
    data = path.read_bytes()
    header = b"\x89VOLLEY\n" + struct.pack("<II", kind, 1) + data[16:48]
    if data[:64] != header + blake3(header).digest(16):
        sys.exit(f"{path} is no Volley file of kind {kind}")
    records: list[bytes] = []
    checksum, at = blake3(data[:64]).digest(16), 64
    while True:
        length = int.from_bytes(data[at : at + 4], "little")
        end = at + 8 + (0 if length == END else length)
        checksum = blake3(checksum + data[at:end]).digest(16)
        if data[end : end + 16] != checksum:
            sys.exit(f"{path} is damaged or cut short")
        if length == END:
            return data[16:48], records
        records.append(data[at + 8 : end])
        at = end + 16


def square_root(x: int, p: int) -> int:
    """The root that Tonelli and Shanks find with the least non-residue."""
    s = ((p - 1) & (1 - p)).bit_length() - 1
    q = (p - 1) >> s
    c = pow(next(z for z in range(2, p) if pow(z, (p - 1) // 2, p) != 1), q, p)
    root = pow(x, (q + 1) // 2, p)
    for bit in range(s - 1):
        if pow(root * root * pow(x, -1, p), 1 << (s - 2 - bit), p) != 1:
            root = root * pow(c, 1 << bit, p) % p
    return root


def transform(values: Whole, powers: Whole, p: int) -> Whole:
    """Entry k is the sum over j of values[j] * powers[j * k % N]."""
    n = len(values)
    done = values.reshape(1, n)
    while len(done) < n:
        even, odd = np.split(done, 2, axis=1)
        turned = odd * powers[: n // 2 : n // (2 * len(done)), None]
        done = np.concatenate([even + turned, even - turned]) % p
    return done.ravel()


class Ring:
    """Polynomials of dimension n modulo the prime p."""

    def __init__(self, n: int, p: int) -> None:
        self.n, self.p, self.bits = n, p, p.bit_length()
        psi = p - 1
        for _ in range(n.bit_length()):
            psi = square_root(psi, p)
        psi = min(psi, p - psi)
        powers = [1]
        for _ in range(4 * n - 1):
            powers.append(powers[-1] * psi % p)
        self.up = np.array(powers, object)
        self.down = np.roll(self.up[::-1], 1)
        self.order = [int(f"{k:0{n.bit_length() - 1}b}"[::-1], 2) for k in range(n)]

    def unpack(self, data: bytes) -> Whole:
        """The values at psi^(4k + 1), by k."""
        bits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")
        stored = bits.reshape(self.n, self.bits) @ (1 << np.arange(self.bits, dtype=np.int64))
        return np.array(stored[self.order], object)

    def values(self, a: Whole) -> Whole:
        b = a - self.up[self.n] * np.append(0, a[:0:-1])
        return transform(b * self.up[: self.n] % self.p, self.up[::4], self.p)

    def coefficients(self, values: Whole) -> Whole:
        b = transform(values, self.down[::4], self.p) * self.down[: self.n]
        twice = b + np.append(b[0], self.up[self.n] * b[:0:-1])
        return np.array(twice * pow(2 * self.n, -1, self.p) % self.p, object)


@functools.cache
def ring_and_secret(key: bytes, p: int) -> tuple[Ring, Whole]:
    ring = Ring(len(key), p)
    return ring, ring.values(np.array([byte - 1 for byte in key], object))


def decode(a: Real) -> Real:
    """Slot k is the polynomial's value at zeta^(5^k)."""
    n = len(a)
    everywhere = 2 * np.fft.fft(a, 4 * n).real - a[0]
    return np.array(everywhere[[pow(5, k, 4 * n) for k in range(n)]])


def decrypt(data: bytes, chain: Json, key: bytes) -> Iterator[Real]:
    """The slots of each of the ciphertexts that lie back to back in data."""
    at = 0
    while at < len(data):
        level, scale = struct.unpack_from("<Id", data, at)
        at += 12
        primes = chain["primes"][: chain["base_primes"] + level]
        modulus, message = math.prod(primes), np.zeros(len(key), object)
        for p in primes:
            ring, secret = ring_and_secret(key, p)
            size = ring.n * ring.bits // 8
            c0, c1 = (ring.unpack(data[start : start + size]) for start in (at, at + size))
            at += 2 * size
            others = modulus // p
            message += ring.coefficients((c0 + c1 * secret) % p) * others * pow(others, -1, p)
        centred = (message + modulus // 2) % modulus - modulus // 2
        yield decode(centred.astype(float)) / scale


def places(layout: Json, turn: int) -> Iterator[tuple[int, int]]:
    """The ciphertext and the slot within the row of each value, by channel, line and column."""
    lines, columns, parts, skew = (layout[name] for name in ["lines", "columns", "parts", "skew"])
    for channel, y, x in np.ndindex(layout["channels"], lines["length"], columns["length"]):
        lane, part = divmod(channel, parts)
        plane = y % lines["parts"] * columns["parts"] + x % columns["parts"]
        slot = sum(shift for bit, shift in enumerate(layout["lanes"]) if lane >> bit & 1)
        slot += y // lines["parts"] * lines["stride"] + x // columns["parts"] * columns["stride"]
        yield plane * parts + part - part % skew + (part - turn) % skew, slot


def network_rows(network: Json, slots: Real) -> Iterator[tuple[Real, float, float]]:
    """Each row's scores, its largest known answer, and its guard."""
    if network["epilogue"]["steps"]:
        sys.exit("this network has an epilogue: use `volley decrypt`")
    design = network["design"]
    layout, unit = design["steps"][-1]["layout"], design["blueprint"]["output_unit"]
    count = layout["lines"]["parts"] * layout["columns"]["parts"] * layout["parts"]
    for row, parts in enumerate(np.split(slots, design["batch"]["images"], axis=1)):
        turn = row // design["batch"].get("abreast", 1)
        values, where = parts[:count] * unit, tuple(np.array(list(places(layout, turn))).T)
        scores = values[where]
        values[where] = 0
        yield scores, abs(values).max(), abs(parts[count:]).max(initial=0)


def circuit_rows(circuit: Json, slots: Real) -> Iterator[tuple[Real, float, float]]:
    layout = (circuit.get("fast") or circuit["paper"])["layout"]
    for row in slots.reshape(-1, layout["row_width"]) * layout["score_unit"]:
        yield row[: layout["outputs"]], abs(row[layout["outputs"]]), 0


def lost_decimals(scores: Real) -> int:
    return math.ceil(math.log10(max(abs(scores).max() / 1e4, 1)))


def answers(plan: Json, batch: bytes, key: bytes) -> Iterator[list[float]]:
    _, images, _, _ = struct.unpack_from("<4Q", batch, 64)
    slots = np.array(list(decrypt(batch[96:], plan["parameters"]["chain"], key)))
    if network := plan.get("network"):
        rows, within = list(network_rows(network, slots)), network["known_within"]
    else:
        rows, within = list(circuit_rows(plan["circuit"], slots)), 3 * 0.1 ** plan["decimals"]
    is_whole = all(
        abs(scores).max() <= plan["score_bound"]
        and known <= within * 10 ** lost_decimals(scores)
        and guard <= 1000
        for scores, known, guard in rows
    )
    for scores, _, guard in rows[:images]:
        # The noise would give the key away, and so would the sign of a zero.
        rounded = scores.round(plan["decimals"] - lost_decimals(scores)) + 0.0
        yield rounded.tolist() if is_whole and guard <= 0.5 else []


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    made_under, (_, _, *batches) = read_envelope(Path(sys.argv[1]), RESULTS)
    fingerprints, (document, key) = read_envelope(Path(sys.argv[2]), SECRET_KEY)
    if made_under != fingerprints:
        sys.exit("these results were made under another key")
    stored = json.loads(document)
    if stored["version"] > 2:
        sys.exit("the plan is newer than this script")
    for batch in batches:
        for scores in answers(stored["plan"], batch, key):
            print(*scores, sep=",")


if __name__ == "__main__":
    main()

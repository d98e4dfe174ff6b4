"""Times Microsoft SEAL, as PyPI's tenseal ships it, on the fast schedule. Prints JSON.

It evaluates the paper's architecture with images and weights both encrypted, on one thread, with
SEAL's best 128-bit parameters for it: a ring of 2^14, and so 8 images a ciphertext. Times are for
32 images, or 32,768 slots. They cover evaluation alone, and do not depend on the seeded weights.
"""

import json
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import tenseal.sealapi as seal
from numpy.typing import NDArray

Values = NDArray[np.float64]
Ciphertext = Any

RING, ROW, SCALE_BITS, DEPTH, BABIES = 1 << 14, 1024, 38, 7, 4
ROWS, SCALE = RING // 2 // ROW, 2.0**SCALE_BITS
OUTPUTS = np.array([28 * y + x for y in range(26) for x in range(26)])
TAPS = [28 * y + x for y in range(3) for x in range(3)]
FOLDS = ([512, 256, 128, 64], [64, 32, 16])
# Both activations are y (y^2 + LINEAR), the form that any cubic folds into.
LINEAR = 0.5


class Seal:
    def __init__(self) -> None:
        parameters = seal.EncryptionParameters(seal.SCHEME_TYPE.CKKS)
        parameters.set_poly_modulus_degree(RING)
        primes = seal.CoeffModulus.Create(RING, [49, *[SCALE_BITS] * DEPTH, 49])
        parameters.set_coeff_modulus(primes)
        context = seal.SEALContext(parameters, True, seal.SEC_LEVEL_TYPE.TC128)
        keys, public = seal.KeyGenerator(context), seal.PublicKey()
        self.relin_keys, self.galois_keys = seal.RelinKeys(), seal.GaloisKeys()
        keys.create_public_key(public)
        keys.create_relin_keys(self.relin_keys)
        steps = {*TAPS[1:], *FOLDS[0], *FOLDS[1], *range(-BABIES, 0)}
        elements = [pow(3, step % (RING // 2), 2 * RING) for step in steps]
        keys.create_galois_keys(elements, self.galois_keys)
        self.encoder, self.evaluator = seal.CKKSEncoder(context), seal.Evaluator(context)
        self.encryptor = seal.Encryptor(context, public)
        self.decryptor = seal.Decryptor(context, keys.secret_key())
        # Both lists count the levels that a ciphertext has spent.
        self.divisors = [float(prime.value()) for prime in reversed(primes[:-1])]
        self.moduli, data = [], context.first_context_data()
        while data:
            self.moduli.append(data.parms_id())
            data = data.next_context_data()

    def encrypt(self, rows: Values, spent: int, scale: float = SCALE) -> Ciphertext:
        plain, result = seal.Plaintext(), seal.Ciphertext()
        slots = np.broadcast_to(rows, (ROWS, ROW)).ravel().tolist()
        self.encoder.encode(slots, self.moduli[spent], scale, plain)
        self.encryptor.encrypt(plain, result)
        return result

    def decrypt(self, x: Ciphertext) -> Values:
        plain = seal.Plaintext()
        self.decryptor.decrypt(x, plain)
        return np.array(self.encoder.decode_double(plain)).reshape(ROWS, ROW)

    def rotate(self, x: Ciphertext, steps: int) -> Ciphertext:
        if steps == 0:
            return x
        result = seal.Ciphertext()
        self.evaluator.rotate_vector(x, steps, self.galois_keys, result)
        return result

    def dot(self, left: list[Ciphertext], right: list[Ciphertext]) -> Ciphertext:
        total, term = seal.Ciphertext(), seal.Ciphertext()
        self.evaluator.multiply(left[0], right[0], total)
        for x, y in zip(left[1:], right[1:], strict=True):
            self.evaluator.multiply(x, y, term)
            self.evaluator.add_inplace(total, term)
        self.evaluator.relinearize_inplace(total, self.relin_keys)
        self.evaluator.rescale_to_next_inplace(total)
        return total

    def plus(self, x: Ciphertext, bias: Ciphertext) -> Ciphertext:
        x.scale = SCALE
        self.evaluator.add_inplace(x, bias)
        return x

    def cubic(self, y: Ciphertext) -> Ciphertext:
        square, constant = self.dot([y], [y]), seal.Plaintext()
        self.encoder.encode(LINEAR, square.parms_id(), square.scale, constant)
        self.evaluator.add_plain_inplace(square, constant)
        self.evaluator.mod_switch_to_next_inplace(y)
        return self.dot([square], [y])


class Dense:
    """The diagonal method, for `weights[channel, input, output]` after a cubic."""

    def __init__(self, he: Seal, weights: Values, slots: NDArray[Any], spent: int) -> None:
        q, width = he.divisors, weights.shape[2]
        scale = q[spent] * q[spent - 1] * q[spent - 2] / SCALE**2

        def diagonal(matrix: Values, giant: int, baby: int) -> Ciphertext:
            row = np.zeros(ROW)
            row[slots + baby] = matrix[np.arange(len(slots)), (slots + baby + giant) % width]
            return he.encrypt(row, spent, scale)

        self.he = he
        self.giants = [
            [diagonal(matrix, giant, baby) for matrix in weights for baby in range(BABIES)]
            for giant in reversed(range(0, width, BABIES))
        ]

    def __call__(self, channels: list[Ciphertext], folds: list[int]) -> Ciphertext:
        he = self.he
        babies = [he.rotate(x, -baby) for x in channels for baby in range(BABIES)]
        total = he.dot(babies, self.giants[0])
        for diagonals in self.giants[1:]:
            total = he.rotate(total, -BABIES)
            he.evaluator.add_inplace(total, he.dot(babies, diagonals))
        for steps in folds:
            he.evaluator.add_inplace(total, he.rotate(total, steps))
        return total


def best_seconds(operation: Callable[[], object], runs: int) -> float:
    seconds = []
    for _ in range(runs):
        start = time.process_time()
        operation()
        seconds.append(time.process_time() - start)
    return min(seconds) * 32 / ROWS


def main() -> None:
    rng, he = np.random.default_rng(0), Seal()
    images, kernels = rng.random((ROWS, ROW)), rng.normal(0, 0.2, (4, 9))
    first, second = rng.normal(0, 0.03, (4, 676, 64)), rng.normal(0, 0.1, (1, 64, 16))
    bias = np.full(ROW, 0.1)
    is_output = np.isin(np.arange(ROW), OUTPUTS)
    taps = [[he.encrypt(is_output * tap, 0, he.divisors[0]) for tap in row] for row in kernels]
    hidden_layer, last_layer = Dense(he, first, OUTPUTS, 3), Dense(he, second, np.arange(64), 6)
    biases = [he.encrypt(bias, spent) for spent in (1, 4, 7)]
    batch = he.encrypt(images, 0)

    def evaluate() -> Ciphertext:
        shifted = [he.rotate(batch, tap) for tap in TAPS]
        maps = [he.cubic(he.plus(he.dot(shifted, kernel), biases[0])) for kernel in taps]
        hidden = he.cubic(he.plus(hidden_layer(maps, FOLDS[0]), biases[1]))
        return he.plus(last_layer([hidden], FOLDS[1]), biases[2])

    y = np.einsum("ipt,kt->ikp", images[:, OUTPUTS[:, None] + TAPS], kernels) + bias[0]
    y = np.einsum("ikp,kpo->io", y * (y * y + LINEAR), first) + bias[0]
    exact = (y * (y * y + LINEAR)) @ second[0] + bias[0]
    error = np.abs(he.decrypt(evaluate())[:, :16] - exact).max()
    if not error < 0.01:
        raise SystemExit(f"SEAL's scores are off by {error}, so its time does not count")
    times = {
        "rotation": best_seconds(lambda: he.rotate(batch, 1), 21),
        "multiplication": best_seconds(lambda: he.dot([batch], [taps[0][0]]), 21),
        "batch": best_seconds(evaluate, 3),
    }
    print(json.dumps(times))


if __name__ == "__main__":
    main()

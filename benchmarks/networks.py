"""Runs wide, branching, large and ReLU networks as they are, and compares with ONNX Runtime.

    python3 benchmarks/networks.py [--simulate N] [--public-weights] [NAME ...]

It needs `volley` on PATH, NumPy, and the reference folder that VOLLEY_SHARED names.
"""

import argparse
import json
import os
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from processes import measure
from report import megabytes, table

HEADER = [
    "Network",
    "Images",
    "Same prediction",
    "Largest score error",
    "CPU s an image, whole run",
    "CPU s a batch",
    "In transforms",
    "In weights' products",
    "Peak memory",
]
MNIST = ["--images", "mnist/t10k-images-idx3-ubyte.gz"]
MNIST += ["--labels", "mnist/t10k-labels-idx1-ubyte.gz"]
MNIST += ["--calibrate", "mnist/train-images-idx3-ubyte.gz"]
CIFAR = ["--images", "cifar10/test.npz", "--calibrate", "cifar10/train.npz"]


@dataclass
class Network:
    """Paths are within the reference folder."""

    stem: str
    options: list[str]
    images: int = 32
    variables: dict[str, str] = field(default_factory=dict)


def exact(stem: str) -> Network:
    return Network(stem, ["--images", f"{stem}.images.npy"], variables={"VOLLEY_MEMORY_GB": "8"})


def trained(name: str, *options: str, images: int = 32) -> Network:
    return Network(f"trained/{name}", list(options), images, {"VOLLEY_MEMORY_GB": "16"})


NETWORKS = {
    Path(network.stem).name: network
    for network in [
        *(exact(f"networks/{name}") for name in ("paper", "wide", "residual", "branches", "photo")),
        *(exact(f"cases/{name}") for name in ("cryptonets_pool", "unfold", "embedding_l2")),
        trained("zoo_mnist8", *MNIST, "--pixel-max", "1"),
        trained("keras_convnet", *MNIST),
        trained("pytorch_mnist", *MNIST, "--mean", "0.1307", "--std", "0.3081"),
        trained("pytorch_cifar", *CIFAR, "--mean", "0.5", "--std", "0.5"),
        trained("resnet20", *CIFAR, images=64),
    ]
}


def row(name: str, *options: object, images: int | None = None) -> list[str]:
    """With `images`, so many are simulated. Otherwise the network's usual number is encrypted."""
    network, shared = NETWORKS[name], Path(os.environ["VOLLEY_SHARED"])
    given = [shared / word if "/" in word else word for word in network.options]
    given += ["--limit", str(images or network.images), *(["--simulate"] if images else [])]
    with tempfile.TemporaryDirectory() as folder:
        model, out = shared / f"{network.stem}.onnx", Path(folder, "out.json")
        command = ["volley", "run", "--json", "--model", model, "--out", out, *given, *options]
        run = measure(*command, **network.variables)
        found = np.array([answer["scores"] for answer in json.loads(out.read_text())])
    reference = np.load(shared / f"{network.stem}.scores.npy")[: len(found)].reshape(found.shape)
    figures = run.json()
    setup = {"read", "plan", "keygen", "encrypt model", "unpack model"}
    batches = sum(it["cpu_seconds"] for it in figures["stages"] if it["name"] not in setup)
    right = f", {figures['correct']:,} right" if images and figures.get("correct") else ""
    return [
        ", ".join([f"`{name}`", *(f"`{option}`" for option in options)]),
        f"{len(found):,}{right}",
        f"{(found.argmax(axis=1) == reference.argmax(axis=1)).sum():,}",
        f"{np.abs(found - reference).max():.2g}",
        f"{run.cpu / len(found):.2f}",
        f"{batches / figures['batches']:.2f}",
        f"{figures['transform_seconds'] / run.cpu:.0%}",
        f"{figures['product_seconds'] / run.cpu:.0%}",
        megabytes(run),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NETWORKS))
    parser.add_argument("--simulate", type=int, metavar="N", help="images, without encryption")
    parser.add_argument("--public-weights", action="store_true")
    arguments = parser.parse_args()
    options = ["--public-weights"] if arguments.public_weights else []
    names = arguments.names or NETWORKS
    table("Networks", HEADER, [row(name, *options, images=arguments.simulate) for name in names])


if __name__ == "__main__":
    main()

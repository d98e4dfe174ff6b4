"""What the training scripts share: IDX data, a polynomial activation, the loop and the export."""

import argparse
import copy
import gzip
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from torch import Tensor, nn

BATCH = 128
VALIDATION_IMAGES = 5000
WEIGHT_DECAY = 0.05

Dataset = tuple[Tensor, Tensor]


class Polynomial(nn.Module):
    """A learnable pointwise polynomial. The constant term comes first."""

    def __init__(self, coefficients: Sequence[float]) -> None:
        super().__init__()
        self.coefficients = nn.Parameter(torch.tensor(coefficients))

    def forward(self, x: Tensor) -> Tensor:
        y = self.coefficients[-1]
        for power in reversed(range(len(self.coefficients) - 1)):
            y = y * x + self.coefficients[power]
        return y


class Muon:
    """Momentum whose step is made orthogonal, for one matrix with no more rows than columns.

    `torch.optim.Muon` computes in bfloat16, which is very slow on most CPUs.
    """

    def __init__(self, matrix: Tensor) -> None:
        self.matrix = matrix
        self.momentum = torch.zeros_like(matrix)

    def step(self, learning_rate: float) -> None:
        gradient = self.matrix.grad
        assert gradient is not None
        direction = gradient.lerp(self.momentum.lerp_(gradient, 0.05), 0.95)
        squares, axes = torch.linalg.eigh(direction @ direction.T)
        orthogonal = (axes * (squares + 1e-5 * squares[-1]).rsqrt()) @ axes.T @ direction
        # This size matches AdamW's steps, so both can share a learning rate.
        size = 0.2 * self.matrix.shape[1] ** 0.5
        self.matrix.data -= learning_rate * (size * orthogonal + WEIGHT_DECAY * self.matrix.data)


def parse_arguments(description: str | None, out: str, epochs: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder with the four gzipped IDX files")
    parser.add_argument("--out", type=Path, default=Path(out))
    parser.add_argument("--epochs", type=int, default=epochs)
    return parser.parse_args()


def read_idx(folder: Path, split: str) -> Dataset:
    """The images (NCHW, 0..1) and labels of the split "train" or "t10k", from gzipped IDX files."""

    def read(name: str, header: int) -> Tensor:
        data = gzip.decompress((folder / f"{split}-{name}-ubyte.gz").read_bytes())
        return torch.from_numpy(np.frombuffer(data, np.uint8, offset=header).copy())

    return read("images-idx3", 16).reshape(-1, 1, 28, 28) / 255, read("labels-idx1", 8).long()


def accuracy(model: nn.Module, data: Dataset) -> float:
    images, labels = data
    model.eval()
    with torch.no_grad():
        predictions = torch.cat([model(part).argmax(1) for part in images.split(1000)])
    return int((predictions == labels).sum()) / len(labels)


def train(
    model: nn.Module,
    data: Dataset,
    epochs: int,
    learning_rate: float,
    augment: Callable[[Tensor], Tensor] = lambda images: images,
    muons: Sequence[Muon] = (),
) -> None:
    """Holds out the last images, and leaves `model` as it was after its best epoch on them."""
    images, labels = data
    held_out = min(VALIDATION_IMAGES, len(labels) // 5)
    validation = images[-held_out:], labels[-held_out:]
    count = len(labels) - held_out
    steps = max(count // BATCH, 1)
    others = [p for p in model.parameters() if all(p is not muon.matrix for muon in muons)]
    optimizer = torch.optim.AdamW(others, learning_rate, weight_decay=WEIGHT_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, learning_rate, epochs * steps)
    best, best_state = accuracy(model, validation), copy.deepcopy(model.state_dict())
    for epoch in range(1, epochs + 1):
        model.train()
        for batch in torch.randperm(count).split(BATCH)[:steps]:
            scores = model(augment(images[batch]))
            # Smoothing also keeps the scores small, which suits encryption.
            loss = nn.functional.cross_entropy(scores, labels[batch], label_smoothing=0.05)
            model.zero_grad()
            torch.autograd.backward(loss)
            # One outlier through a polynomial can make a gradient that undoes an epoch.
            nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            optimizer.step()
            for muon in muons:
                muon.step(optimizer.param_groups[0]["lr"])
            schedule.step()
        score = accuracy(model, validation)
        print(f"epoch {epoch}: {score:.2%} on the validation split")
        if score >= best:
            best, best_state = score, copy.deepcopy(model.state_dict())
    model.load_state_dict(best_state)


def strip_metadata(model: onnx.ModelProto) -> None:
    """Exporters record stack traces, which hold the paths of the machine that they ran on."""
    graph = model.graph
    parts = [*graph.node, *graph.input, *graph.output, *graph.value_info, *graph.initializer]
    everything: list[Any] = [model, graph, *parts]
    for part in everything:
        part.ClearField("metadata_props")
        part.ClearField("doc_string")


def export(model: nn.Module, example: Tensor, path: Path) -> None:
    """Writes one self-contained ONNX file that takes any number of images."""
    torch.onnx.export(
        model.eval(),
        (example,),
        path,
        input_names=["images"],
        output_names=["scores"],
        dynamic_shapes=({0: "batch"},),
        external_data=False,
        verbose=False,
    )
    exported = onnx.load(path)
    strip_metadata(exported)
    onnx.save(exported, path)

"""Trains the file that `volley approximate` wrote, to win back the accuracy that the fit lost."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from common import Dataset, read_idx, train
from onnx import helper, numpy_helper
from torch import Tensor, nn
from torch.nn import functional

OUTPUT_FUNCTIONS = {"Softmax", "LogSoftmax", "Sigmoid"}


def pad(x: Tensor, top: int, left: int, bottom: int, right: int) -> Tensor:
    return functional.pad(x, (left, right, top, bottom))


def compute(operator: str, inputs: list[Tensor], attributes: dict[str, Any]) -> Tensor:
    """Covers the operators and attributes that `volley approximate` writes, and no others."""
    x, *others = inputs
    strides, dilations = attributes.get("strides", 1), attributes.get("dilations", 1)
    match operator:
        case "Conv":
            padded, (weights, bias) = pad(x, *attributes["pads"]), others
            return torch.conv2d(padded, weights, bias, strides, 0, dilations, attributes["group"])
        case "AveragePool":
            # PyTorch's own pooling has no dilation.
            ones = torch.ones(x.shape[1], 1, *attributes["kernel_shape"])
            return torch.conv2d(x, ones / ones[0].sum(), None, strides, 0, dilations, x.shape[1])
        case "Pad":
            return pad(x, *others[0][[2, 3, 6, 7]].tolist())
        case "Gemm":
            return functional.linear(x, *others)
        case "Mul":
            return x * others[0]
        case "Add":
            return x + others[0]
        case "Flatten":
            return x.flatten(1)
        case "Reshape":
            return x.reshape(len(x), *others[0][1:].tolist())
        case "Transpose":
            return x.permute(attributes["perm"])
    raise SystemExit(f"the model holds a {operator}; pass it through `volley approximate` first")


class Approximation(nn.Module):
    """An ONNX graph as a module. The polynomials stay fixed, and the layers adapt to them."""

    def __init__(self, graph: onnx.GraphProto) -> None:
        super().__init__()
        self.graph = graph
        self.nodes = [node for node in graph.node if node.op_type not in OUTPUT_FUNCTIONS]
        self.tensors = {t.name: torch.tensor(numpy_helper.to_array(t)) for t in graph.initializer}
        layers = [node for node in self.nodes if node.op_type in ("Conv", "Gemm")]
        self.trained = [name for node in layers for name in node.input[1:]]
        # Each layer learns a change in units of its own weights, whose sizes differ widely.
        self.units = [self.tensors[name].square().mean().sqrt() for name in self.trained]
        self.changes = nn.ParameterList(torch.zeros_like(self.tensors[n]) for n in self.trained)

    def weights(self) -> dict[str, Tensor]:
        each = zip(self.trained, self.units, self.changes, strict=True)
        return self.tensors | {name: self.tensors[name] + unit * step for name, unit, step in each}

    def forward(self, images: Tensor) -> Tensor:
        declared = self.graph.input[0]
        dims = [axis.dim_value for axis in declared.type.tensor_type.shape.dim[1:]]
        values = self.weights() | {declared.name: images.reshape(len(images), *dims)}
        for node in self.nodes:
            attributes = {a.name: helper.get_attribute_value(a) for a in node.attribute}
            inputs = [values[name] for name in node.input]
            values[node.output[0]] = compute(node.op_type, inputs, attributes)
        scores = values[self.nodes[-1].output[0]]
        # A lone score is the logit of class 1 against class 0.
        return functional.pad(scores, (1, 0)) if scores.shape[1] == 1 else scores

    def store(self) -> None:
        weights = self.weights()
        for tensor in self.graph.initializer:
            values = weights[tensor.name].detach().numpy()
            tensor.CopyFrom(numpy_helper.from_array(values, tensor.name))


def read_data(path: Path) -> Dataset:
    if path.is_dir():
        return read_idx(path, "train")
    arrays = np.load(path)
    images, labels = torch.tensor(arrays["x_train"]), torch.tensor(arrays["y_train"])
    # The validation split is the last images, so they must not be sorted by class.
    order = torch.randperm(len(labels))
    scaled = images / 255 if images.dtype == torch.uint8 else images.float()
    return scaled[order], labels.flatten().long()[order]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="the output of `volley approximate`")
    parser.add_argument(
        "data",
        type=Path,
        help="a folder of gzipped IDX files, or an .npz with x_train (in the model's axis order) "
        "and y_train",
    )
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--epochs", type=int, default=2)
    parser.add_argument("--learning-rate", type=float, default=1e-2)
    arguments = parser.parse_args()

    proto = onnx.load(arguments.model)
    if proto.producer_name != "volley approximate":
        parser.error(f"{arguments.model} must first pass through `volley approximate`")
    torch.manual_seed(0)
    model = Approximation(proto.graph)
    train(model, read_data(arguments.data), arguments.epochs, arguments.learning_rate)
    model.store()
    onnx.save(proto, arguments.out)


if __name__ == "__main__":
    main()

"""Trains an ordinary ReLU network on Fashion-MNIST, and exports it to ONNX."""

import torch
from common import accuracy, export, parse_arguments, read_idx, train
from torch import nn


def network() -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(1, 6, 5, padding=2),
        nn.BatchNorm2d(6),
        nn.ReLU(),
        nn.AvgPool2d(2),
        nn.Flatten(),
        nn.Linear(6 * 14 * 14, 64),
        nn.BatchNorm1d(64),
        nn.ReLU(),
        nn.Linear(64, 10),
    )


def main() -> None:
    arguments = parse_arguments(__doc__, out="fashion.onnx", epochs=3)
    torch.manual_seed(0)
    model = network()
    train(model, read_idx(arguments.data, "train"), arguments.epochs, 5e-3)
    test = read_idx(arguments.data, "t10k")
    print(f"{accuracy(model, test):.2%} on the test set")
    export(model, test[0][:2], arguments.out)


if __name__ == "__main__":
    main()

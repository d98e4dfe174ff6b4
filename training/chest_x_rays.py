"""Trains an ordinary ReLU network on PneumoniaMNIST, and writes the files of the worked example."""

import argparse
from pathlib import Path

import numpy as np
import torch
from common import Dataset, accuracy, export, train
from torch import nn

EPOCHS = 15


def network() -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(1, 4, 5, stride=2),
        nn.BatchNorm2d(4),
        nn.ReLU(),
        nn.AvgPool2d(2),
        nn.Flatten(),
        nn.Linear(4 * 6 * 6, 16),
        nn.ReLU(),
        nn.Linear(16, 2),
    )


def read_split(path: Path, split: str) -> Dataset:
    """Its pixels as bytes (NCHW) and its labels, shuffled: the file may be sorted by class."""
    with np.load(path) as arrays:
        images = torch.from_numpy(arrays[f"{split}_images"]).reshape(-1, 1, 28, 28)
        labels = torch.from_numpy(arrays[f"{split}_labels"]).flatten().long()
    order = torch.randperm(len(labels))
    return images[order], labels[order]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="MedMNIST's pneumoniamnist.npz")
    data = parser.parse_args().data
    torch.manual_seed(0)
    images, labels = read_split(data, "train")
    patients, diagnoses = read_split(data, "test")

    model = network()
    train(model, (images / 255, labels), EPOCHS, learning_rate=1e-2)
    print(f"{accuracy(model, (patients / 255, diagnoses)):.2%} on the test set")

    export(model, images[:2] / 255, Path("xray.onnx"))
    np.save("typical.npy", images.numpy())
    np.save("patients.npy", patients.numpy())
    np.save("diagnoses.npy", diagnoses.numpy())
    Path("classes.txt").write_text("normal\npneumonia\n")


if __name__ == "__main__":
    main()

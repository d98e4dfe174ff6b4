"""Trains the bundled MNIST model: 4 kernels of 3x3, cubic, 64 neurons, cubic, 10 scores."""

import torch
from common import Muon, Polynomial, accuracy, export, parse_arguments, read_idx, train
from torch import Tensor, nn


def network() -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(1, 4, 3),
        nn.BatchNorm2d(4),
        Polynomial([0.0, 0.5, 0.25, 0.0]),
        nn.Flatten(),
        nn.Linear(4 * 26 * 26, 64),
        nn.BatchNorm1d(64),
        Polynomial([0.0, 0.5, 0.25, 0.0]),
        nn.Linear(64, 10),
    )


def distort(images: Tensor) -> Tensor:
    """A small random affine map for each image: up to 12% of shear or scale, and 1.4 pixels."""
    noise = torch.rand(len(images), 2, 3) * 2 - 1
    maps = torch.eye(2, 3) + noise * torch.tensor([0.12, 0.12, 0.1])
    grid = nn.functional.affine_grid(maps, list(images.shape), align_corners=False)
    return nn.functional.grid_sample(images, grid, align_corners=False)


def main() -> None:
    arguments = parse_arguments(__doc__, out="mnist.onnx", epochs=40)
    # With one thread, the sums do not depend on the number of cores.
    torch.set_num_threads(1)
    torch.manual_seed(0)
    model = network()
    muons = [Muon(model.get_parameter("4.weight"))]
    train(model, read_idx(arguments.data, "train"), arguments.epochs, 4e-3, distort, muons)
    test = read_idx(arguments.data, "t10k")
    print(f"{accuracy(model, test):.2%} on the test set")
    export(model, test[0][:2], arguments.out)


if __name__ == "__main__":
    main()

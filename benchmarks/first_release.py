"""Compares this checkout with the first release on the paper's network, side by side."""

import os
import subprocess
from collections.abc import Callable
from pathlib import Path
from statistics import median

from processes import Measured, measure
from report import megabytes, processor, table

COMMIT = "dbeaa4f"


def build() -> Path:
    """The first release's `volley`, built from git unless VOLLEY_FIRST_RELEASE names it."""
    if given := os.environ.get("VOLLEY_FIRST_RELEASE"):
        return Path(given)
    folder = Path(os.environ.get("CARGO_TARGET_DIR", "target")).resolve() / COMMIT
    folder.mkdir(parents=True, exist_ok=True)
    source = subprocess.run(["git", "archive", COMMIT], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=source, check=True)
    cargo = ["cargo", "build", "--locked", "--release", "--bin", "volley", "--target-dir", "target"]
    subprocess.run(cargo, cwd=folder, check=True)
    return folder / "target/release/volley"


def compare(model: list[str], turns: int) -> None:
    program = build()
    # Its default is the slower set on processors with IFMA.
    simd = "avx512f" if "avx512f" in processor("flags").split() else "avx2"

    def old(*options: object) -> Measured:
        return measure(program, "run", "--json", *model, *options, VOLLEY_SIMD=simd)

    def new(*options: object) -> Measured:
        return measure("volley", "run", "--json", *model, *options)

    def batch(run: Callable[..., Measured]) -> float:
        return (run("--limit", 704).cpu - run("--limit", 64).cpu) / 20

    def row(name: str, pairs: list[tuple[float, float]]) -> list[str]:
        before, after = (median(side) for side in zip(*pairs, strict=True))
        return [name, f"{before:.3f}", f"{after:.3f}", f"{before / after:.2f}"]

    batches = [(batch(old), batch(new)) for _ in range(turns)]
    firsts = [(old("--limit", 32).cpu, new("--limit", 32).cpu) for _ in range(turns)]
    wholes = [(old(), new("--batch-size", "auto")) for _ in range(turns)]
    if any(run.json()["agreeing"] != run.json()["images"] for pair in wholes for run in pair):
        raise SystemExit("a prediction differs from the plain model's")
    rows = [
        row("One more batch of 32, CPU s", batches),
        row("A whole run of 32 images, CPU s", firsts),
        row("10,000 images, `--batch-size auto`, CPU s", [(a.cpu, b.cpu) for a, b in wholes]),
        ["Its peak memory", *map(megabytes, wholes[0]), ""],
    ]
    table("Against the first release", ["", COMMIT, "Now", "Ratio"], rows)

"""Prints the table of docs/bootstrapping.md: Volley's bootstrap and Lattigo's, on one thread."""

import argparse
import sys
from pathlib import Path
from typing import Any

from processes import measure

HEADINGS = (
    "Library",
    "Levels left",
    "CPU s",
    "Times as fast",
    "Bits, mean",
    "Bits, worst",
    "Keys and matrices, GB",
    "Setup, CPU s",
)


def row(*cells: object) -> None:
    print("|", " | ".join(str(cell) for cell in cells), "|")


def report(name: str, figures: Any, peer_seconds: float) -> None:
    seconds, bits = figures["cpu_seconds_per_bootstrap"], figures["precision_bits"]
    row(
        name,
        figures["levels_left"],
        f"{seconds:.2f}",
        f"{peer_seconds / seconds:.1f}",
        bits["mean"],
        bits["worst"],
        f"{figures['keys_and_matrices_gb']:.1f}",
        f"{figures['setup_seconds']:.0f}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--levels", type=int, nargs="+", default=[10, 16], help="Volley's")
    bench = ("cargo", "bench", "--locked", "-p", "he-core", "--bench", "bootstrap", "--")
    depths = parser.parse_args().levels
    ours = [measure(*bench, levels, RAYON_NUM_THREADS="1").json() for levels in depths]
    peer = measure(sys.executable, Path(__file__).with_name("lattigo_peer.py")).json()
    row(*HEADINGS)
    print("|---" * len(HEADINGS) + "|")
    for name, figures in [("Lattigo", peer), *(("Volley", figures) for figures in ours)]:
        report(name, figures, peer["cpu_seconds_per_bootstrap"])


if __name__ == "__main__":
    main()

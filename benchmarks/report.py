"""Prints figures as Markdown."""

from pathlib import Path

from processes import Measured


def table(title: str, header: list[str], rows: list[list[str]]) -> None:
    lines = [f"| {' | '.join(row)} |" for row in [header, *rows]]
    lines.insert(1, "|---" * len(header) + "|")
    print(f"### {title}\n", *lines, "", sep="\n", flush=True)


def megabytes(run: Measured) -> str:
    return f"{run.peak_bytes / 1e6:,.0f} MB"


def processor(field: str) -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    return next((line.split(":")[1].strip() for line in lines if line.startswith(field)), "")

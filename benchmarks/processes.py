"""Runs programs, and measures them as the kernel accounts for them."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from typing import Any


@dataclass
class Measured:
    wall: float
    cpu: float
    peak_bytes: int
    output: str
    log: str

    def json(self) -> Any:
        return json.loads(self.output)

    def stage(self, name: str, clock: str = "cpu_seconds") -> float:
        return float(next(it[clock] for it in self.json()["stages"] if it["name"] == name))


class Process:
    """Starts at once. Keyword arguments are environment variables."""

    def __init__(self, *command: object, **variables: str) -> None:
        self.command = [str(word) for word in command]
        print("+", *self.command, file=sys.stderr, flush=True)
        self.stdout, self.stderr = tempfile.TemporaryFile("w+"), tempfile.TemporaryFile("w+")
        self.start = time.monotonic()
        environment = {k: v for k, v in os.environ.items() if not k.startswith("VOLLEY_")}
        self.child = subprocess.Popen(
            self.command, stdout=self.stdout, stderr=self.stderr, env=environment | variables
        )

    def wait(self) -> Measured:
        _, status, usage = os.wait4(self.child.pid, 0)
        wall = time.monotonic() - self.start
        self.child.returncode = os.waitstatus_to_exitcode(status)
        with self.stdout, self.stderr:
            self.stdout.seek(0)
            self.stderr.seek(0)
            if self.child.returncode != 0:
                raise SystemExit(f"{' '.join(self.command)} failed:\n{self.stderr.read()}")
            cpu = usage.ru_utime + usage.ru_stime
            return Measured(
                wall, cpu, usage.ru_maxrss * 1024, self.stdout.read(), self.stderr.read()
            )


def measure(*command: object, **variables: str) -> Measured:
    return Process(*command, **variables).wait()


def volley_run(*options: object, **variables: str) -> Measured:
    """Wrong answers would make its time meaningless, so they end the benchmark."""
    run = measure("volley", "run", "--json", *options, **variables)
    if not run.json()["largest_score_error"] < 0.01:
        raise SystemExit(f"the scores are wrong: {run.output}")
    return run

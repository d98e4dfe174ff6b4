"""Measures the separate roles over a Redis of its own, on the test set encrypted beforehand."""

import re
import socket
import time
from dataclasses import dataclass
from pathlib import Path

from processes import Measured, Process, measure


@dataclass
class Job:
    # From the start of `submit` to the last worker's exit, so with the loading of the model.
    wall: float
    # Of every role, from `plan` to `decrypt`, and of Redis.
    cpu: float
    workers: list[Measured]
    redis: Measured

    def working_seconds(self) -> float:
        """The wall time less the loading, which each worker does once however long the job is."""
        loads = [re.findall(r"loaded the keys .* in ([\d.]+)s", it.log)[0] for it in self.workers]
        return self.wall - sum(map(float, loads)) / len(loads)


class Roles:
    def __init__(self, model: list[str], folder: Path) -> None:
        self.folder = folder
        plan, secret, public = folder / "plan.json", folder / "secret.key", folder / "public"
        self.preparation = [
            measure("volley", *command)
            for command in (
                ["plan", *model, "--out", plan],
                ["keygen", "--plan", plan, "--secret", secret, "--public", public],
                ["encrypt-model", *model, "--public", public, "--out", folder / "model.enc"],
                ["encrypt", "--public", public, "--out", folder / "images.enc"],
            )
        ]

    def job(self, workers: int) -> Job:
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        server = Process(
            "redis-server",
            "--bind",
            "127.0.0.1",
            "--port",
            port,
            "--save",
            "",
            "--dir",
            self.folder,
        )
        on_job = ["--redis", f"redis://127.0.0.1:{port}", "--job", "benchmark"]
        pool = [Process("volley-worker", *on_job, "--threads", 1) for _ in range(workers)]
        try:
            time.sleep(1)
            start, at = time.monotonic(), self.folder.joinpath
            inputs = ["--model", at("model.enc"), "--images", at("images.enc")]
            roles = [measure("volley", "submit", *on_job, "--public", at("public"), *inputs)]
            finished = [worker.wait() for worker in pool]
            wall = time.monotonic() - start
            roles.append(measure("volley", "fetch", *on_job, "--out", at("results.enc")))
            roles.append(
                measure("volley", "decrypt", at("results.enc"), "--secret", at("secret.key"))
            )
        finally:
            for process in [*pool, server]:
                process.child.terminate()
        redis = server.wait()
        cpu = sum(it.cpu for it in [*self.preparation, *roles, *finished, redis])
        return Job(wall, cpu, finished, redis)

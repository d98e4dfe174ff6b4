"""Measures Volley and SEAL in one run, and prints the tables of docs/performance.md."""

import argparse
import gzip
import os
import struct
import sys
import tempfile
from functools import cached_property
from pathlib import Path
from statistics import median

import first_release
import networks
from distributed import Roles
from processes import Measured, measure, volley_run
from report import megabytes, processor, table

SECTIONS = ["release", "seal", "simd", "threads", "stages", "redis", "schedules", "networks"]
SECTIONS += ["wide", "matrices", "scale"]
SIMD_FLAGS = {
    "avx512": {"avx512ifma", "avx512dq"},
    "avx512f": {"avx512f"},
    "avx2": {"avx2", "fma"},
    "neon": {"asimd"},
    "portable": set[str](),
}
E2DM = "model/tests/fixtures/e2dm.onnx"
TEST_IMAGES = "coordinator/assets/t10k-images-idx3-ubyte.gz"


def batch_seconds(*options: object, batches: int = 40, **variables: str) -> tuple[float, Measured]:
    """The CPU time of one more batch of 32, encryption and decryption included; the longer run."""
    short, long = (volley_run(*options, "--limit", 32 * (2 + n), **variables) for n in (0, batches))
    return (long.cpu - short.cpu) / batches, long


def bench(name: str, **variables: str) -> Measured:
    return measure("cargo", "bench", "--locked", "--workspace", "--bench", name, **variables)


class Tables:
    """Each section is a method. What several of them need is measured once."""

    def __init__(self, model: list[str], folder: Path, turns: int) -> None:
        self.model, self.folder, self.turn_count = model, folder, turns

    @cached_property
    def turns(self) -> list[tuple[dict[str, float], tuple[float, Measured]]]:
        """SEAL and Volley take turns, so that a slow minute of the host decides no ratio."""
        peer = Path(__file__).with_name("seal_peer.py")
        return [
            (measure(sys.executable, peer).json(), batch_seconds(*self.model))
            for _ in range(self.turn_count)
        ]

    @property
    def peer(self) -> dict[str, float]:
        times = [theirs for theirs, _ in self.turns]
        return {name: median(turn[name] for turn in times) for name in times[0]}

    @property
    def batch(self) -> tuple[float, Measured]:
        ranked = sorted((ours for _, ours in self.turns), key=lambda ours: ours[0])
        return ranked[len(ranked) // 2]

    @cached_property
    def full(self) -> list[Measured]:
        return [volley_run(*self.model, "--threads", threads) for threads in (1, 2)]

    def release(self) -> None:
        first_release.compare(self.model, self.turn_count)

    def seal(self) -> None:
        ours = bench("operations", RAYON_NUM_THREADS="1").json() | {"batch": self.batch[0]}
        rows = [
            [name, f"{theirs * 1e3:,.1f}", f"{ours[name] * 1e3:,.1f}", f"{theirs / ours[name]:.1f}"]
            for name, theirs in self.peer.items()
        ]
        table("Against SEAL", ["32,768 slots", "SEAL, CPU ms", "Volley, CPU ms", "Ratio"], rows)

    def simd(self) -> None:
        rows = []
        for name, flags in SIMD_FLAGS.items():
            if not flags <= set((processor("flags") or processor("Features")).split()):
                rows.append([name, "not on this processor", ""])
                continue
            is_default = name == self.batch[1].json()["simd"]
            seconds, _ = self.batch if is_default else batch_seconds(*self.model, VOLLEY_SIMD=name)
            rows.append([name, f"{seconds:.3f}", f"{self.peer['batch'] / seconds:.1f}"])
        table("Instruction sets", ["Set", "CPU s a batch", "Times SEAL"], rows)

    def threads(self) -> None:
        rounds = [
            [volley_run(*self.model, "--limit", 32, "--threads", threads) for threads in (1, 2)]
            for _ in range(5)
        ]
        lone = list(zip(*rounds, strict=True))

        def evaluation(run: Measured) -> float:
            return run.stage("conv", "wall_seconds") + run.stage("merge", "wall_seconds")

        seconds = {
            "10,000 images, whole run": [run.wall for run in self.full],
            "32 images, whole run": [median(run.wall for run in runs) for runs in lone],
            "A lone batch's evaluation": [median(map(evaluation, runs)) for runs in lone],
        }
        rows = [
            [name, f"{one:.2f} s", f"{two:.2f} s", f"{one / two:.2f}"]
            for name, (one, two) in seconds.items()
        ]
        rows.append(["Peak memory, 10,000 images", *map(megabytes, self.full), ""])
        table("Threads", ["", "One thread", "Two threads", "Ratio"], rows)

    def stages(self) -> None:
        run = self.full[0].json()
        parts = [(stage["name"], stage["cpu_seconds"]) for stage in run["stages"]]
        transforms = f"NTTs within these, {run['transforms'] / run['batches']:,.0f} a batch"
        rows = [
            [name, f"{seconds:.2f}", f"{seconds / run['cpu_seconds']:.1%}"]
            for name, seconds in [*parts, (transforms, run["transform_seconds"])]
        ]
        table("Time by stage", ["10,000 images, one thread", "CPU s", "Share"], rows)

    def schedules(self) -> None:
        runs = {
            "The paper's, fast schedule": self.batch,
            "The paper's, paper schedule": batch_seconds(
                *self.model, "--schedule=paper", batches=4
            ),
            "E2DM's, fast schedule": batch_seconds("--model", E2DM),
        }
        rows = [
            [name, f"{seconds:.3f}", f"{seconds / 32 * 1e3:.1f}", megabytes(run)]
            for name, (seconds, run) in runs.items()
        ]
        table("Schedules", ["Network", "CPU s a batch", "CPU ms an image", "Peak memory"], rows)

    def networks(self) -> None:
        rows = [networks.row(name) for name in networks.NETWORKS]
        rows += [networks.row(name, "--public-weights") for name in ("paper", "wide", "resnet20")]
        table("Networks", networks.HEADER, rows)

    def wide(self) -> None:
        model = Path(os.environ["VOLLEY_SHARED"], "networks/wide.onnx")
        seal = measure(sys.executable, Path(__file__).with_name("seal_peer.py")).json()["batch"]
        seconds, run = batch_seconds("--model", model, batches=4)
        header = ["SEAL on the paper's network", "Volley on `wide`", "Ratio", "Peak memory"]
        cells = [f"{seal:.2f} s", f"{seconds:.2f} s", f"{seconds / seal:.2f}", megabytes(run)]
        table("A wide network, CPU time a batch", header, [cells])

    def redis(self) -> None:
        local = self.full[0]
        local_cpu = local.cpu - local.stage("plain model")
        roles = Roles(self.model, self.folder)
        jobs = [roles.job(workers) for workers in (1, 2)]
        working = [job.working_seconds() for job in jobs]
        rows = [
            ["Wall time", *(f"{job.wall:.1f} s" for job in jobs)],
            ["Speed-up", *(f"{jobs[0].wall / job.wall:.2f}" for job in jobs)],
            ["Speed-up once the model is loaded", *(f"{working[0] / it:.2f}" for it in working)],
            ["CPU time of all roles and Redis", *(f"{job.cpu:.1f} s" for job in jobs)],
            [
                f"Over the local run's {local_cpu:.1f} s",
                *(f"{j.cpu / local_cpu:.2f}" for j in jobs),
            ],
            ["Redis's CPU time", *(f"{job.redis.cpu:.1f} s" for job in jobs)],
            ["Redis's peak memory", *(megabytes(job.redis) for job in jobs)],
            ["A worker's peak memory", *(megabytes(job.workers[0]) for job in jobs)],
        ]
        table("Over Redis", ["10,000 images", "One worker", "Two workers"], rows)

    def matrices(self) -> None:
        rows = [line.split(": ", 1) for line in bench("matrices").output.splitlines()]
        table("Encrypted matrix products", ["Product", "Measured"], rows)

    def scale(self) -> None:
        pixels, images = gzip.decompress(Path(TEST_IMAGES).read_bytes())[16:], self.folder / "idx"
        images.write_bytes(struct.pack(">4I", 0x803, 100_000, 28, 28) + pixels * 10)
        runs = [self.full[1], volley_run(*self.model, "--images", images, "--threads", 2)]
        rows = [
            [
                f"{run.json()['images']:,}",
                f"{run.wall:.1f} s",
                f"{run.wall / runs[0].wall:.2f}",
                megabytes(run),
            ]
            for run in runs
        ]
        table("Ten times the images", ["Images", "Wall time", "Ratio", "Peak memory"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="benchmarks/run", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--model", help="of the paper's architecture; by default the bundled one")
    parser.add_argument("--turns", type=int, default=3, help="of which the median counts")
    arguments = parser.parse_args()
    print(f"Processor: {processor('model name')}, family {processor('cpu family')}\n")
    with tempfile.TemporaryDirectory() as folder:
        model = ["--model", arguments.model] if arguments.model else []
        tables = Tables(model, Path(folder), arguments.turns)
        for section in arguments.only:
            getattr(tables, section)()


if __name__ == "__main__":
    main()

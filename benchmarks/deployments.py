"""Runs the MNIST test set through each way of deploying Volley, and compares with a local run.

    python3 benchmarks/deployments.py [--limit N] [share] [s3] [sentinel] [cluster]

`share` measures what a job with a store costs Redis. It needs `volley`, `volley-worker`,
`redis-server` and `redis-cli` on PATH, and `s3` needs `minio`.
"""

import argparse
import csv
import secrets
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from processes import Measured, Process, measure


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as free:
        return int(free.getsockname()[1])


def ask(port: int, *words: object) -> str:
    command = ["redis-cli", "-h", "127.0.0.1", "-p", str(port), *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout


def info(port: int) -> dict[str, str]:
    lines = ask(port, "INFO").splitlines()
    return dict(line.split(":", 1) for line in lines if ":" in line)


def wait_until(happened: Callable[[], object]) -> None:
    deadline = time.monotonic() + 1800
    while not happened():
        if time.monotonic() > deadline:
            raise SystemExit("a server or a job hangs")
        time.sleep(0.5)


def predictions(path: Path) -> list[str]:
    with path.open(newline="") as file:
        return [row["prediction"] for row in csv.DictReader(file)]


class Site(ExitStack):
    """Servers and a job in a folder of their own. Leaving it stops them all."""

    def __init__(self, images: int, expected: list[str]) -> None:
        super().__init__()
        self.images, self.expected = images, expected
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.variables = {"VOLLEY_JOB": "job", "VOLLEY_CACHE": str(self.folder / "cache")}
        self.servers: dict[int, Process] = {}

    def start(self, *command: object, **variables: str) -> Process:
        process = Process(*command, **self.variables, **variables)
        self.callback(process.child.wait)
        self.callback(process.child.kill)
        return process

    def redis(self, *options: object) -> int:
        port = free_port()
        (folder := self.folder / str(port)).mkdir()
        (folder / "conf").write_text(f"bind 127.0.0.1\nport {port}\ndir {folder}\n")
        self.servers[port] = self.start("redis-server", folder / "conf", *options)
        wait_until(lambda: "PONG" in ask(port, "PING"))
        return port

    def data_server(self, *options: object) -> int:
        return self.redis("--save", "", "--appendonly", "yes", *options)

    def run(self, meanwhile: Callable[[], None] = lambda: None) -> list[Measured]:
        """Returns the workers."""
        workers = [self.start("volley-worker", "--threads", 1) for _ in range(2)]
        out = self.folder / "out.csv"
        run = self.start("volley", "run", "--limit", self.images, "--out", out)
        meanwhile()
        run.wait()
        found = predictions(out)
        same = sum(a == b for a, b in zip(found, self.expected[: self.images], strict=True))
        print(f"{same} of {self.images} predictions are those of the local run", flush=True)
        if same != self.images:
            raise SystemExit("the predictions differ")
        return [worker.wait() for worker in workers]


def share(site: Site) -> None:
    site.images = min(site.images, 6400)
    port = site.data_server()
    site.variables["VOLLEY_REDIS_URL"] = f"redis://127.0.0.1:{port}"
    site.variables["VOLLEY_STORE"] = (site.folder / "store").as_uri()

    def counters() -> tuple[float, int, float]:
        now = info(port)
        cpu = float(now["used_cpu_user_main_thread"]) + float(now["used_cpu_sys_main_thread"])
        return cpu, int(now["total_net_input_bytes"]), time.monotonic()

    before = counters()
    workers = sum(worker.cpu for worker in site.run())
    after = counters()
    time.sleep(20)
    rested = counters()
    cpu, wall = after[0] - before[0], after[2] - before[2]
    at_rest = (rested[0] - after[0]) / (rested[2] - after[2]) * wall
    print(f"Redis {info(port)['redis_version']} got {(after[1] - before[1]) / 1e6:.2f} MB")
    print(f"CPU time: workers {workers:.1f} s, Redis's main thread {cpu:.3f} s, in {wall:.0f} s")
    print(f"Ratio {workers / cpu:.0f}. An idle Redis takes {at_rest:.3f} s in that time")


def s3(site: Site) -> None:
    port, password = free_port(), secrets.token_hex(16)
    (bucket := site.folder / "minio/volley").mkdir(parents=True)
    site.start(
        *("minio", "server", bucket.parent, "--quiet", "--address", f"127.0.0.1:{port}"),
        HOME=str(site.folder),
        MINIO_ROOT_USER="volley",
        MINIO_ROOT_PASSWORD=password,
        MINIO_BROWSER="off",
        MINIO_UPDATE="off",
    )
    site.variables |= {
        "VOLLEY_REDIS_URL": f"redis://127.0.0.1:{site.data_server()}",
        "VOLLEY_STORE": "s3://volley",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "volley",
        "AWS_SECRET_ACCESS_KEY": password,
    }
    site.run()
    print(f"{len(list(bucket.rglob('xl.meta')))} objects are left")


def kill_halfway(site: Site, port: int) -> None:
    wait_until(lambda: int(ask(port, "HLEN", "volley:{job}:results")) >= site.images // 64)
    print(f"killing the primary, at port {port}", flush=True)
    site.servers[port].child.kill()


def sentinel(site: Site) -> None:
    """The blobs are in Redis, so the failover carries them too."""
    primary = site.data_server()
    replica = site.data_server("--replicaof", "127.0.0.1", primary)
    wait_until(lambda: info(replica).get("master_link_status") == "up")
    sentinels = [site.redis("--sentinel") for _ in range(3)]
    for port in sentinels:
        ask(port, "SENTINEL", "MONITOR", "main", "127.0.0.1", primary, 2)
        ask(port, "SENTINEL", "SET", "main", "down-after-milliseconds", 3000)
        ask(port, "SENTINEL", "SET", "main", "failover-timeout", 10000)
    hosts = ",".join(f"127.0.0.1:{port}" for port in sentinels)
    site.variables["VOLLEY_REDIS_URL"] = f"redis+sentinel://{hosts}/main"
    site.run(lambda: kill_halfway(site, primary))


def cluster(site: Site) -> None:
    options = ("--cluster-enabled", "yes", "--cluster-port")
    ports = [site.data_server(*options, free_port()) for _ in range(3)]
    nodes = [f"127.0.0.1:{port}" for port in ports]
    ask(ports[0], "--cluster", "create", *nodes, "--cluster-yes")
    wait_until(lambda: all("cluster_state:ok" in ask(port, "CLUSTER", "INFO") for port in ports))
    site.variables["VOLLEY_REDIS_URL"] = f"redis://{nodes[0]}"
    site.run()


def main() -> None:
    ways = {way.__name__: way for way in (share, s3, sentinel, cluster)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ways", nargs="*", default=list(ways), help=", ".join(ways))
    parser.add_argument("--limit", type=int, default=10_000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        local = Path(folder, "local.csv")
        measure("volley", "run", "--limit", arguments.limit, "--out", local)
        expected = predictions(local)
    for name in arguments.ways:
        print(f"== {name}", flush=True)
        with Site(arguments.limit, expected) as site:
            ways[name](site)


if __name__ == "__main__":
    main()

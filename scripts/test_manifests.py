"""Checks the rendered Kubernetes manifests, and runs their commands as local processes.

scripts/validate-k8s runs this, with the manifests' file in MANIFESTS and the programs on PATH.
"""

import csv
import math
import os
import re
import secrets
import signal
import socket
import subprocess
import tempfile
import time
import unittest
from pathlib import Path
from typing import Any

import yaml  # type: ignore[import-untyped, unused-ignore]

Manifest = dict[str, Any]

IMAGES = 70
# Not a measure of speed: it turns a hang into a failure.
PATIENCE_SECONDS = 1200
MANIFESTS: list[Manifest] = list(yaml.safe_load_all(Path(os.environ["MANIFESTS"]).read_text()))


def of_kind(kind: str) -> dict[str, Manifest]:
    return {m["metadata"]["name"]: m for m in MANIFESTS if m["kind"] == kind}


def pods() -> dict[str, Manifest]:
    owners = of_kind("Job") | of_kind("StatefulSet")
    return of_kind("Pod") | {name: m["spec"]["template"] for name, m in owners.items()}


def selects(selector: Manifest, pod: Manifest) -> bool:
    wanted: dict[str, str] = selector.get("matchLabels", {})
    return all(pod["metadata"]["labels"].get(k) == v for k, v in wanted.items())


def predictions(path: Path) -> list[tuple[str, str]]:
    with path.open(newline="") as file:
        return [(row["image"], row["prediction"]) for row in csv.DictReader(file)]


class Confinement(unittest.TestCase):
    def test_only_the_decryptor_has_the_secret_key(self) -> None:
        holders = [
            name
            for name, pod in pods().items()
            for volume in pod["spec"].get("volumes", [])
            if volume["persistentVolumeClaim"]["claimName"] == "secret-key"
        ]
        self.assertEqual(holders, ["decryptor"])
        self.assertNotIn("volumes", pods()["workers"]["spec"])

    def test_every_pod_is_restricted(self) -> None:
        for name, pod in pods().items():
            with self.subTest(name):
                spec = pod["spec"]
                self.assertIs(spec["automountServiceAccountToken"], False)
                self.assertIs(spec["securityContext"]["runAsNonRoot"], True)
                profile = spec["securityContext"]["seccompProfile"]
                self.assertEqual(profile["type"], "RuntimeDefault")
                for container in spec["containers"]:
                    context = container["securityContext"]
                    self.assertIs(context["allowPrivilegeEscalation"], False)
                    self.assertIs(context["readOnlyRootFilesystem"], True)
                    self.assertEqual(context["capabilities"], {"drop": ["ALL"]})

    def test_the_network_policy_lets_exactly_the_jobs_reach_redis(self) -> None:
        def selected(selector: Manifest) -> set[str]:
            return {name for name, pod in pods().items() if selects(selector, pod)}

        policies = {name: m["spec"] for name, m in of_kind("NetworkPolicy").items()}
        server, clients = policies["redis"], policies["redis-clients"]
        admitted = server["ingress"][0]["from"][0]["podSelector"]
        reachable = clients["egress"][0]["to"][0]["podSelector"]
        self.assertEqual(selected(policies["deny-all"]["podSelector"]), set(pods()))
        self.assertEqual(selected(server["podSelector"]), {"redis"})
        self.assertEqual(selected(reachable), {"redis"})
        self.assertEqual(selected(admitted), set(of_kind("Job")))
        self.assertEqual(selected(clients["podSelector"]), set(of_kind("Job")))


class LocalCluster(unittest.TestCase):
    """Each pod is a process in a folder of its own, where its volumes are links."""

    def setUp(self) -> None:
        self.root = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.secrets = {("redis", "password"): secrets.token_hex(16)}
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port: int = probe.getsockname()[1]

    def environment(self, container: Manifest) -> dict[str, str]:
        variables = {"PATH": os.environ["PATH"], "VOLLEY_LIMIT": str(IMAGES)}
        for source in container.get("envFrom", []):
            config = of_kind("ConfigMap")[source["configMapRef"]["name"]]
            variables |= config.get("data") or {}
        for variable in container["env"]:
            if reference := variable["valueFrom"].get("secretKeyRef"):
                value = self.secrets[reference["name"], reference["key"]]
            else:
                field = variable["valueFrom"]["resourceFieldRef"]["resource"]
                section, resource = field.split(".")
                amount = container["resources"][section][resource]
                value = str(math.ceil(float(amount.replace("m", "e-3"))))
            variables[variable["name"]] = value
        if url := variables.get("VOLLEY_REDIS_URL"):
            ((host, service),) = of_kind("Service").items()
            port = service["spec"]["ports"][0]["port"]
            self.assertEqual(url, f"redis://{host}:{port}")
            variables["VOLLEY_REDIS_URL"] = f"redis://127.0.0.1:{self.port}"
        return variables

    def start(self, name: str, *extra: str) -> subprocess.Popen[bytes]:
        (container,) = pods()[name]["spec"]["containers"]
        filesystem = Path(tempfile.mkdtemp(dir=self.root))
        for mount in container.get("volumeMounts", []):
            volume = self.root / mount["name"] / mount.get("subPath", "")
            volume.mkdir(parents=True, exist_ok=True)
            link = filesystem / mount["mountPath"].lstrip("/")
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(volume)
        folder = filesystem / container["workingDir"].lstrip("/")
        folder.mkdir(exist_ok=True)
        variables = self.environment(container)
        command = [
            re.sub(r"\$\((\w+)\)", lambda match: variables[match[1]], word)
            for word in container["command"] + container.get("args", [])
        ]
        process = subprocess.Popen(
            [*command, *extra], cwd=folder, env=variables, start_new_session=True
        )
        self.addCleanup(self.kill, process)
        return process

    def kill(self, process: subprocess.Popen[bytes]) -> None:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def complete(self, processes: list[subprocess.Popen[bytes]]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while any(statuses := [process.poll() != 0 for process in processes]):
            failed = [p.args for p in processes if p.returncode]
            self.assertEqual(failed, [])
            self.assertLess(time.monotonic(), deadline, f"still running: {statuses}")
            time.sleep(0.2)

    def test_the_jobs_give_the_predictions_of_a_local_run(self) -> None:
        expected = self.root / "local.csv"
        local = ["volley", "run", "--limit", str(IMAGES), "--out", str(expected)]
        subprocess.run(local, check=True)
        self.assertEqual(len(predictions(expected)), IMAGES)

        self.start("redis", "--bind", "127.0.0.1", "--port", str(self.port))
        # The second round is what follows when every pod is evicted and replaced.
        for _ in range(2):
            self.complete(
                [
                    self.start(name)
                    for name, job in of_kind("Job").items()
                    for _ in range(job["spec"].get("parallelism", 1))
                ]
            )
            results = self.root / "files/results/predictions.csv"
            self.assertEqual(predictions(results), predictions(expected))
            results.unlink()


if __name__ == "__main__":
    unittest.main()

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

FIXTURES = Path(__file__).parent.parent / "model/tests/fixtures"
MODEL = (FIXTURES / "tiny.onnx").read_bytes()
IMAGES = (FIXTURES / "tiny.images.npy").read_bytes()
# Not a measure of speed: it turns a hang into a failure.
PATIENCE_SECONDS = 1200
MANIFESTS: list[Manifest] = list(yaml.safe_load_all(Path(os.environ["MANIFESTS"]).read_text()))


def of_kind(kind: str) -> dict[str, Manifest]:
    return {m["metadata"]["name"]: m for m in MANIFESTS if m["kind"] == kind}


def pods() -> dict[str, Manifest]:
    owners = of_kind("Job") | of_kind("StatefulSet") | of_kind("Deployment")
    return of_kind("Pod") | {name: m["spec"]["template"] for name, m in owners.items()}


def selects(selector: Manifest, pod: Manifest) -> bool:
    wanted: dict[str, str] = selector.get("matchLabels", {})
    return all(pod["metadata"]["labels"].get(k) == v for k, v in wanted.items())


def first_scores(path: Path) -> list[float]:
    with path.open(newline="") as file:
        return [float(row["score_0"]) for row in csv.DictReader(file)]


class Confinement(unittest.TestCase):
    def test_only_the_decryptor_has_the_secret_key(self) -> None:
        holders = [
            name
            for name, pod in pods().items()
            for volume in pod["spec"].get("volumes", [])
            if volume.get("persistentVolumeClaim", {}).get("claimName") == "secret-key"
        ]
        self.assertEqual(holders, ["decryptor"])
        kinds = [set(volume) for volume in pods()["workers"]["spec"]["volumes"]]
        self.assertEqual(kinds, [{"name", "emptyDir"}] * 2)

    def test_whoever_holds_the_model_has_a_disk_for_temporary_files(self) -> None:
        for name in "coordinator", "workers":
            with self.subTest(name):
                spec = pods()[name]["spec"]
                mounts = {it["mountPath"]: it for it in spec["containers"][0]["volumeMounts"]}
                self.assertIn({"name": mounts["/tmp"]["name"], "emptyDir": {}}, spec["volumes"])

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

    def test_the_network_policy_lets_exactly_the_roles_reach_the_servers(self) -> None:
        def selected(selector: Manifest) -> set[str]:
            return {name for name, pod in pods().items() if selects(selector, pod)}

        policies = {name: m["spec"] for name, m in of_kind("NetworkPolicy").items()}
        self.assertEqual(selected(policies["deny-all"]["podSelector"]), set(pods()))
        roles = set(of_kind("Job") | of_kind("Deployment"))
        for name in of_kind("StatefulSet"):
            server, clients = policies[name], policies[f"{name}-clients"]
            users = roles if name == "redis" else roles - {"metrics"}
            self.assertEqual(selected(server["podSelector"]), {name})
            self.assertEqual(selected(clients["egress"][0]["to"][0]["podSelector"]), {name})
            self.assertEqual(selected(server["ingress"][0]["from"][0]["podSelector"]), users)
            self.assertEqual(selected(clients["podSelector"]), users)


class LocalCluster(unittest.TestCase):
    """Each pod is a process in a folder of its own, where its volumes are links."""

    def setUp(self) -> None:
        self.root = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.inputs: dict[str, str] = {}
        self.run_id = ""
        self.secrets = {("redis", "password"): secrets.token_hex(16)}
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port: int = probe.getsockname()[1]

    def environment(self, container: Manifest) -> dict[str, str]:
        variables = {"PATH": os.environ["PATH"]}
        for source in container.get("envFrom", []):
            config = of_kind("ConfigMap")[source["configMapRef"]["name"]]
            variables |= config.get("data") or {}
        for variable in container["env"]:
            if "value" in variable:
                value = variable["value"]
            elif "fieldRef" in variable["valueFrom"]:
                value = self.run_id
            elif reference := variable["valueFrom"].get("secretKeyRef"):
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
        return variables | self.inputs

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

    def run_jobs(self, model: bytes, expected_statuses: set[int]) -> None:
        """The coordinator starts last, so that the others first meet what the last run left."""
        for folder, content in ("model", model), ("images", IMAGES):
            (self.root / "files" / folder).mkdir(parents=True, exist_ok=True)
            (self.root / "files" / folder / "input").write_bytes(content)
        self.run_id = secrets.token_hex(4)
        processes = [self.start(name) for name in ("decryptor", "workers", "workers")]
        time.sleep(1)
        processes.append(self.start("coordinator"))
        statuses = {process.wait(PATIENCE_SECONDS) for process in processes}
        self.assertEqual(statuses, expected_statuses)

    def checked_scores(self) -> list[float]:
        local, results = self.root / "local.csv", self.root / "files/results/predictions.csv"
        command = ["volley", "run", "--simulate", "--out", str(local)]
        variables = os.environ | self.inputs
        subprocess.run(command, check=True, cwd=self.root, env=variables, stdout=subprocess.DEVNULL)
        for found, expected in zip(first_scores(results), first_scores(local), strict=True):
            self.assertAlmostEqual(found, expected, delta=0.001)
        results.unlink()
        return first_scores(local)

    def test_each_run_under_one_name_answers_for_its_own_model(self) -> None:
        self.inputs = {
            "VOLLEY_MODEL": "files/model/input",
            "VOLLEY_IMAGES": "files/images/input",
            "VOLLEY_AWAIT_RERUN": "8",
        }
        self.start("redis", "--bind", "127.0.0.1", "--port", str(self.port))
        keys = self.root / "files/exchange/run-1/public/encryption.key"
        self.run_jobs(MODEL, {0})
        scores, first_keys = self.checked_scores(), keys.read_bytes()
        self.run_jobs(MODEL, {0})
        self.checked_scores()
        self.assertEqual(keys.read_bytes(), first_keys, "the same inputs resume")
        # The middle of the file is within a layer's weights.
        middle = len(MODEL) // 2
        self.run_jobs(MODEL[:middle] + bytes(128) + MODEL[middle + 128 :], {0})
        self.assertGreater(math.dist(self.checked_scores(), scores), 0.01)
        # The coordinator's error ends the other Jobs.
        self.run_jobs(b"no model", {1, 3})
        self.run_jobs(MODEL, {0})
        self.checked_scores()


if __name__ == "__main__":
    unittest.main()

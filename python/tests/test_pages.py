"""The manual is true: its links lead somewhere, its options exist, and its examples run."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from manual import PAGES, ROOT, block, blocks, prose, save_network

PROGRAMS = Path(os.environ.get("VOLLEY_PROGRAMS", Path(sys.executable).parent))


def shell(script, **variables):
    path = os.pathsep.join([str(PROGRAMS), str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {**os.environ, "PATH": path, **variables}
    subprocess.run(["bash", "-euo", "pipefail", "-c", script], env=environment, check=True)


def predictions(path):
    return np.loadtxt(path, int, delimiter=",", skiprows=1, usecols=1).tolist()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    links = [(page, to) for page in PAGES for to in re.findall(r"\]\(([^):]+)\)", prose(page))]
    broken = []
    for page, link in links:
        file, _, anchor = link.partition("#")
        target = page.parent / (file or page.name)
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{page.name}: {link}")
    assert len(links) > 100
    assert not broken, "\n".join(broken)


def test_the_readme_lists_every_page():
    readme = prose("README.md")
    assert [
        page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme
    ] == []


def test_every_option_in_a_command_exists():
    scripts = [script.replace("\\\n", " ") for page in PAGES for script in blocks(page, "sh")]
    lines = re.findall(r"^(volley [a-z-]+|volley-worker)\b([^#|\n]*)", "\n".join(scripts), re.M)
    unknown = []
    for command in {command for command, _ in lines}:
        program, *words = shlex.split(command)
        usage = subprocess.check_output([PROGRAMS / program, *words, "--help"], text=True)
        used = " ".join(rest for own, rest in lines if own == command)
        options = set(re.findall(r"--[a-z-]+", used)) - set(re.findall(r"--[a-z-]+", usage))
        unknown += [f"{command} {option}" for option in options]
    assert len(lines) > 30
    assert unknown == []


def test_every_quoted_error_is_in_the_source():
    files = [
        file for file in ROOT.glob("*/src/**/*.rs") if "test" not in str(file.relative_to(ROOT))
    ]
    source = re.sub(r"\\\n\s*", "", "".join(file.read_text() for file in files))
    tables = re.findall(r"\| The message says.*?\n\n", prose("docs/troubleshooting.md"), re.DOTALL)
    quotes = re.findall(r"^\| `(.*?)`", "".join(tables), re.MULTILINE)
    assert len(quotes) > 30
    assert [quote for quote in quotes if quote not in source] == []


@pytest.fixture
def scans():
    """Stands in for a reader's own files: a ReLU network that tells which half is brighter."""
    random = np.random.default_rng(0)
    labels = random.integers(0, 2, 632)
    images = random.integers(0, 128, (len(labels), 1, 4, 4), np.uint8)
    images[labels == 0, :, :2] += 120
    images[labels == 1, :, 2:] += 120
    halves, mix = [[1, -1]] * 8 + [[-1, 1]] * 8, [[0.83, -0.41], [-0.37, 0.91]]
    layers = [("Flatten", None), ("MatMul", halves), ("Relu", None), ("MatMul", mix)]
    save_network([1, 4, 4], layers, [2])
    return images[32:], images[:32], labels[:32]


def test_the_readme_runs_as_printed(scans, capsys):
    train, images, labels = scans
    names = {"images": images, "train_images": train}
    exec(block("README.md", "python", "volley_he.run"), names)
    assert names["result"].predictions.tolist() == labels.tolist()
    assert str(labels) in capsys.readouterr().out

    for name, array in [("x", images), ("y", labels), ("train", train)]:
        np.save(name, array)
    shell(block("README.md", "sh", "volley run --model"))
    assert predictions("predictions.csv") == labels.tolist()
    assert Path("report.html").exists()


def test_the_separate_commands_run_as_printed_on_fewer_images():
    shell(block("docs/commands.md", "sh", "--labels bundled").replace("--limit 320", "--limit 8"))
    assert predictions("predictions.csv") == [7, 2, 1, 0, 4, 1, 4, 9]


def follow_the_worked_example(first_words):
    steps = blocks("docs/chest-x-rays.md", "sh")
    first = steps.index(block("docs/chest-x-rays.md", "sh", first_words))
    shell("".join(steps[first:]), repository=str(ROOT))
    assert sorted(path.name for path in Path("cloud").rglob("*.*")) == [
        *["encryption.key", "evaluation.keys", "images.enc"],
        *["model.enc", "plan.json", "results.enc"],
    ]
    return predictions("hospital/predictions.csv")


def test_the_worked_example_runs_as_printed_once_trained(scans):
    for name, array in zip(["typical", "patients", "diagnoses"], scans, strict=True):
        np.save(name, array)
    Path("net.onnx").rename("xray.onnx")
    Path("classes.txt").write_text("normal\npneumonia\n")
    assert follow_the_worked_example("--simulate") == scans[2].tolist()


@pytest.mark.torch
def test_the_worked_example_trains_and_runs_as_printed():
    """On made-up X-rays in MedMNIST's form, where the second class has a cloudy patch."""
    random, arrays = np.random.default_rng(0), {}
    for split, count in [("train", 1000), ("test", 32)]:
        labels = random.integers(0, 2, (count, 1), np.uint8)
        images = random.integers(0, 128, (count, 28, 28), np.uint8)
        images[labels[:, 0] == 1, 8:20, 4:12] += 100
        arrays |= {f"{split}_images": images, f"{split}_labels": labels}
    np.savez("pneumoniamnist.npz", **arrays)
    found = follow_the_worked_example("chest_x_rays.py")
    assert found == np.load("hospital/diagnoses.npy").tolist()

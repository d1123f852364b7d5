"""The deployment files agree with the project and keep it private. They are not deployed here."""

import re
import shlex
import tomllib
from importlib.metadata import version
from pathlib import Path

import typer.main
import yaml

from halfwidth_jobs.main import build_app
from support.processes import finish, started

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
DOCKERFILE = (ROOT / "infra/Dockerfile").read_text()
COMPOSE = yaml.safe_load((ROOT / "infra/compose.yaml").read_text())
CLAIM, JOB = yaml.safe_load_all((ROOT / "infra/rayjob.yaml").read_text())
CLUSTER = JOB["spec"]["rayClusterSpec"]
GROUPS = [CLUSTER["headGroupSpec"], *CLUSTER["workerGroupSpecs"]]


def test_the_image_gets_all_the_source_and_nothing_else():
    lines = [line.split()[1:-1] for line in DOCKERFILE.splitlines() if line.startswith("COPY")]
    copied = {name for line in lines for name in line}
    ignored = (ROOT / "infra/Dockerfile.dockerignore").read_text().splitlines()
    assert "*" in ignored
    assert copied == {line[1:] for line in ignored if line.startswith("!")}
    assert all((ROOT / name).exists() for name in copied)
    needed = PROJECT["tool"]["setuptools"]["packages"]["find"]["where"]
    assert {
        *needed,
        PROJECT["project"]["readme"],
        *PROJECT["project"].get("license-files", []),
    } <= copied


def test_versions_are_the_projects():
    assert re.search(r"torch==\S+", (ROOT / "Makefile").read_text())[0] in DOCKERFILE
    assert CLUSTER["rayVersion"].split(".")[:2] == version("ray").split(".")[:2]
    images = [group["template"]["spec"]["containers"][0]["image"] for group in GROUPS]
    images += [COMPOSE["services"][name]["image"] for name in ("head", "worker", "mlflow")]
    assert {image.rpartition(":")[2] for image in images} == {PROJECT["project"]["version"]}


def test_compose_publishes_to_localhost_only_and_has_no_default_secret():
    services = COMPOSE["services"]
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert sorted(ports) == ["127.0.0.1:5000:5000", "127.0.0.1:8265:8265"]
    for name in ("head", "worker"):
        assert services[name]["environment"]["RAY_AUTH_MODE"] == "token"
        assert services[name]["environment"]["RAY_AUTH_TOKEN"].startswith("${RAY_AUTH_TOKEN:?")
    assert services["postgres"]["environment"]["POSTGRES_PASSWORD"].startswith(
        "${POSTGRES_PASSWORD:?"
    )
    assert ".env" in (ROOT / "infra/.gitignore").read_text()


def test_ray_knows_every_option_that_the_files_give_it():
    with started(["ray", "start", "--help"]) as process:
        known = set(re.findall(r"--[\w-]+", finish(process)))
    commands = [COMPOSE["services"][name]["command"][-1] for name in ("head", "worker")]
    assert {"--head", "--address"} < set(re.findall(r"--[\w-]+", " ".join(commands))) <= known
    assert {f"--{name}" for group in GROUPS for name in group["rayStartParams"]} <= known


def test_the_rayjob_scales_needs_a_token_and_writes_to_its_volume():
    assert CLUSTER["authOptions"] == {"mode": "token"}
    assert CLUSTER["enableInTreeAutoscaling"]
    assert GROUPS[0]["serviceType"] == "ClusterIP"

    _, job, *arguments = shlex.split(JOB["spec"]["entrypoint"])
    command = typer.main.get_command(build_app()).commands[job]
    out = Path(command.make_context(job, arguments).params["out"])
    head = GROUPS[0]["template"]["spec"]
    assert out.parent.is_relative_to(head["containers"][0]["volumeMounts"][0]["mountPath"])
    assert head["volumes"][0]["persistentVolumeClaim"]["claimName"] == CLAIM["metadata"]["name"]

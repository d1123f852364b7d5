"""The deployment files agree with the project and keep it private. They are not deployed here."""

import os
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import pytest
import typer.main
import yaml
from packaging.version import Version

from halfwidth_jobs.main import build_app
from install_torch import CPU_INDEX
from lowest_versions import lowest_versions, newest_versions
from support.hosts import host
from support.processes import finish, started

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
DOCKERFILE = (ROOT / "infra/Dockerfile").read_text()
COMPOSE = yaml.safe_load((ROOT / "infra/compose.yaml").read_text())
CLAIM = yaml.safe_load((ROOT / "infra/volume.yaml").read_text())
JOB_FILE = list(yaml.safe_load_all((ROOT / "infra/rayjob.yaml").read_text()))
JOB = JOB_FILE[-1]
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
    assert Version(re.search(r"torch==(\S+)", DOCKERFILE)[1]) == Version(lowest_versions()["torch"])
    assert f"ARG TORCH_INDEX={CPU_INDEX}\n" in DOCKERFILE
    assert CLUSTER["rayVersion"].split(".")[:2] == newest_versions()["ray"].split(".")[:2]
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
    commands = [" ".join(COMPOSE["services"][name]["command"]) for name in ("head", "worker")]
    given = " ".join(command.partition("ray start")[2] for command in commands)
    assert {"--head", "--address"} < set(re.findall(r"--[\w-]+", given)) <= known
    assert {f"--{name}" for group in GROUPS for name in group["rayStartParams"]} <= known


@pytest.mark.parametrize(
    ("shared", "free", "store"),  # in MiB
    [(4000, 64000, 3600), (500, 64000, 450), (200_000, 900_000, 180_000), (16000, 6000, 3000),
     (64, 64000, 75)],
)  # fmt: skip
def test_compose_fits_the_object_store_to_the_shared_memory(tmp_path, shared, free, store):
    for name, script in (("ray", 'echo "$@"'), ("hostname", "echo 127.0.0.2 127.0.0.3")):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "meminfo").write_text(f"MemFree: 1 kB\nMemAvailable:   {free * 1024} kB\n")
    with host("container") as container:
        container.run("mount", "-t", "tmpfs", "-o", f"size={shared}M", "shm", "/dev/shm")
        container.run("mount", "--bind", tmp_path / "meminfo", "/proc/meminfo")
        for name, first in (("head", "--head"), ("worker", "--address=head:6379")):
            command = [word.replace("$$", "$") for word in COMPOSE["services"][name]["command"]]
            given = container.run("env", f"PATH={tmp_path}:{os.environ['PATH']}", *command)
            assert given.startswith(
                f"start --block --object-store-memory {store * 2**20} "
                f"--node-ip-address 127.0.0.2 {first} "
            )


def test_deleting_the_rayjobs_file_deletes_the_job_alone():
    assert [document["kind"] for document in JOB_FILE] == ["RayJob"]
    assert CLAIM["kind"] == "PersistentVolumeClaim"


def test_the_documented_secrets_never_replace_those_that_open_the_database(tmp_path):
    page = (ROOT / "docs/deployment.md").read_text()
    command = ["sh", "-c", re.search(r"^\(umask .*?\.env\)$", page, re.DOTALL | re.MULTILINE)[0]]
    subprocess.run(command, cwd=tmp_path, check=True)
    first = (tmp_path / ".env").read_text()
    assert "POSTGRES_PASSWORD=" in first
    assert subprocess.run(command, cwd=tmp_path).returncode != 0
    assert (tmp_path / ".env").read_text() == first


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

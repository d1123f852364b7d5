"""The batch script, with stand-ins for Slurm and for the command. `make slurm` uses real ones."""

import signal
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from support.processes import environment, family, finish, started, wait_until

SCRIPT = Path(__file__).parents[2] / "infra" / "halfwidth.sbatch"
JOB = {
    "SLURM_JOB_ID": 7, "SLURM_JOB_NODELIST": "one", "SLURMD_NODENAME": "one",
    "SLURM_CPUS_ON_NODE": 1,
}  # fmt: skip
# It takes a moment to leave, and the job must not go back to the queue before it has.
WAITING = "trap 'sleep 0.2; echo left; exit 143' TERM; touch ready; while :; do sleep 0.05; done"


@contextmanager
def job(folder, *arguments, python, halfwidth="", **settings):
    programs = {
        "python": python,
        "halfwidth": halfwidth,
        "scontrol": 'if [ "$1" = show ]; then echo one; else echo scontrol "$@"; fi',
    }
    for name, script in programs.items():
        (folder / name).write_text(f"#!/bin/sh\ncd {folder}\n{script}\n")
        (folder / name).chmod(0o755)
    path = f"{folder}:{environment()['PATH']}"
    with started([SCRIPT, *arguments], PATH=path, **JOB | settings) as process:
        yield process


def test_the_command_gets_a_ray_and_its_token_and_its_exit_code_is_the_jobs(tmp_path):
    python = f'exec {sys.executable} "$@"'
    command = 'printf "%s|" "$@"; printf "$RAY_AUTH_TOKEN" >token; exit 3'
    with job(tmp_path, "run", "my config.yaml", python=python, halfwidth=command) as process:
        output = finish(process, 3)
        assert family(process) == []
    assert "run|my config.yaml|--address|127.0.0.1:" in output
    assert len(token := (tmp_path / "token").read_text()) == 64
    assert token not in output


@pytest.mark.parametrize(
    ("number", "restarts", "ending"),
    [
        (signal.SIGUSR1, 9, "will resume.\nscontrol requeue 7\n"),
        (signal.SIGUSR1, 10, "submit the same command to resume.\n"),
        (signal.SIGTERM, 0, "on one.\nleft\n"),
    ],
)
def test_only_a_near_time_limit_requeues_and_not_for_ever(tmp_path, number, restarts, ending):
    with job(tmp_path, "run", python=WAITING, SLURM_RESTART_COUNT=restarts) as process:
        wait_until((tmp_path / "ready").exists, process)
        process.send_signal(number)
        output = finish(process, 143)
    assert output.splitlines()[1] == "left"
    assert output.endswith(ending)


def test_a_run_that_finishes_as_time_runs_out_is_not_requeued(tmp_path):
    with job(tmp_path, "run", python=WAITING.replace("exit 143", "exit 0")) as process:
        wait_until((tmp_path / "ready").exists, process)
        process.send_signal(signal.SIGUSR1)
        assert "requeue" not in finish(process)


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        ([], {}, "give a command"),
        (["run"], {"SLURM_JOB_ID": ""}, "Submit it with sbatch"),
        (["run"], {"HALFWIDTH_REQUEUES": "many"}, "not a whole number"),
    ],
)
def test_a_mistake_is_named(tmp_path, arguments, settings, message):
    with job(tmp_path, *arguments, python="", **settings) as process:
        assert message in finish(process, 2)

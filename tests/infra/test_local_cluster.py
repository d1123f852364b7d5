import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from support.hosts import host
from support.processes import family, halfwidth, started, wait_until
from support.studies import write_study

SCRIPT = sys.executable, Path(__file__).parents[2] / "infra" / "local_cluster.py"


@pytest.mark.slow
def test_the_script_starts_a_private_cluster_that_takes_a_job_and_leaves_nothing(tmp_path):
    config, log = write_study(tmp_path), tmp_path / "log"
    with host("desk") as machine, log.open("w") as output:
        command = *machine.prefix, *SCRIPT, "--workers", 1, "--store-mb", 100
        with started(command, output, HOME=tmp_path) as script:
            wait_until(lambda: "halfwidth submit" in log.read_text(), script)
            token = Path(re.search(r"RAY_AUTH_TOKEN_PATH=(\S+)", log.read_text())[1])
            assert token.stat().st_mode & 0o077 == 0
            assert token.read_text() not in log.read_text()
            listening = [line.split()[3] for line in machine.run("ss", "-Hltn").splitlines()]
            assert "127.0.0.1:8265" in listening
            assert all(re.match(r"(\[::ffff:)?127\.0\.0\.1|\[::1]", each) for each in listening)

            printed = re.search(r"halfwidth (submit .*)", log.read_text())[1]
            job = *shlex.split(printed.replace("CONFIG", str(config))), "--out", tmp_path / "run"
            settings = {"prefix": machine.prefix, "HOME": tmp_path}
            assert "needs a token" in halfwidth(*job, expect=2, **settings)
            halfwidth(*job, "--no-track", RAY_AUTH_TOKEN_PATH=token, **settings)
            assert pl.read_csv(tmp_path / "run" / "metrics.csv").height == 4
            assert token.parent.stat().st_mode & 0o777 == 0o700
            (outbox,) = token.parent.glob("ray/session_2*/logs/halfwidth")
            for folder in (outbox, tmp_path / "halfwidth-runs"):
                assert folder.stat().st_mode & 0o777 == 0o700

            (inside,) = [each for each in family(script) if each.ppid() == script.pid]
            inside.send_signal(signal.SIGINT)
            assert script.wait(90) == 0
            assert family(script) == []
    assert not token.parent.exists()
    # The head's cache outlives the cluster, so that a job can be resumed on the next one.
    assert (tmp_path / "halfwidth-runs" / ".halfwidth-cache").is_dir()


def test_the_script_refuses_a_bad_count():
    done = subprocess.run([*SCRIPT, "--workers", "two"], capture_output=True, text=True)
    assert done.returncode == 2
    assert "'two' is not a positive whole number" in done.stderr

"""The way round Ray 2.52, with a real shell for each job. `make lowest` tries it on that Ray."""

import os
import subprocess
import sys

import pytest

from halfwidth.workflows.submit import download
from halfwidth.workflows.submit.bundle import OUTBOX

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the head must run Linux")


class Head:
    ray_version = "2.52.1"

    def __init__(self, logs):
        self.logs = logs

    def start(self, job, command):
        with (self.logs / f"job-driver-{job}.log").open("a") as log:
            subprocess.run(command, shell=True, stdout=log, stderr=log, check=True)
            log.write(f"Running entrypoint for job {job}: {command}\n")

    def details(self, job):
        return {"status": "SUCCEEDED"}

    def output(self, job):
        path = self.logs / f"job-driver-{job}.log"
        assert path.stat().st_mode & 0o077 == 0
        return path.read_text()


def test_files_come_whole_in_several_parts_and_no_copy_stays(tmp_path, monkeypatch):
    monkeypatch.setattr(download, "_PART_BYTES", 7001)
    logs, run, content = tmp_path / "logs", tmp_path / "run", os.urandom(20_000)
    (logs / OUTBOX).mkdir(parents=True)
    run.mkdir()
    (run / "table").write_bytes(content)
    (logs / OUTBOX / "job").symlink_to(run)
    (logs / OUTBOX / "job.json").write_text("{}")
    with download.downloads(Head(logs), "job", "") as read:
        assert b"".join(read(f"{OUTBOX}/job.json")) == b"{}"
        assert b"".join(read(f"{OUTBOX}/job/table")) == content
    (last,) = logs.glob("*.log")
    assert last.stat().st_size < 1000


def test_a_job_that_left_nothing_has_no_listing(tmp_path):
    with download.downloads(Head(tmp_path), "job", "") as read, pytest.raises(FileNotFoundError):
        next(read(f"{OUTBOX}/job.json"))

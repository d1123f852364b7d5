"""The driver's end of tracking.

MLflow runs in a process of its own. So its settings, active run and telemetry switch are not those
of the user's notebook, its log lines, which can hold a password, reach no terminal, and its slow
import can overlap the backtest.
"""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Self

from halfwidth.core.errors import HalfwidthError
from halfwidth.tracking import advice
from halfwidth.tracking.record import Experiment, Record
from halfwidth.tracking.secrets import one_line
from halfwidth.tracking.store import StoreError, TrackingStore, track_command

# The user's own values win. MLflow's defaults wait minutes for a server that is down.
IMPATIENT = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_DATABRICKS_ENDPOINT_HTTP_RETRY_TIMEOUT": "10",
    "PGCONNECT_TIMEOUT": "5",
}


class Tracker:
    """Uploads records to the store of the runs in ``folder``. Use it in a ``with`` block."""

    def __init__(self, folder: Path) -> None:
        self.store = TrackingStore.for_runs_in(folder)
        self._resources = ExitStack()
        self._process: subprocess.Popen[str] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def warm_up(self) -> None:
        """Import MLflow and create the store in the background. A failure shows at ``send``."""
        with suppress(OSError):
            self._start()

    def send(self, experiment: Experiment, identity: str, record: Record, folder: Path) -> str:
        """Upload the record and return its MLflow run id. ``folder`` is what to upload again."""
        if name := os.environ.get("MLFLOW_EXPERIMENT_NAME"):
            experiment = replace(experiment, name=name)
        request = {"experiment": experiment, "identity": identity, "record": record}
        try:
            if self.store.is_databricks and not experiment.name.startswith("/"):
                raise advice.not_a_workspace_path(experiment.name, folder)
            answer = self._ask(json.dumps(request, default=asdict))
        except StoreError as error:
            answer = {"error": str(error), "advice": error.advice}
        except OSError as error:
            self._stop()
            answer = {"error": one_line(str(error))}
        if "run" in answer:
            return answer["run"]
        again = f"Once that is mended, upload them with: {track_command(folder)}"
        raise HalfwidthError(
            f"Tracking in MLflow at {self.store!r} failed: {answer['error']}. "
            f"The results are safe. {answer.get('advice') or again}"
        )

    def _start(self) -> "subprocess.Popen[str]":
        if self._process is None:
            self._log = self._resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "halfwidth.tracking.uploader", self.store.folder],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                text=True,
                env=IMPATIENT | dict(os.environ),
            )
        return self._process

    def _ask(self, request: str) -> dict[str, str]:
        process = self._start()
        assert process.stdin
        assert process.stdout
        with suppress(BrokenPipeError):
            print(request, file=process.stdin, flush=True)
        for line in process.stdout:
            if not line.startswith('{"'):  # an import may have printed something first
                continue
            answer: dict[str, str] = json.loads(line)
            if "notice" not in answer:
                return answer
            print(f"Note: {answer['notice']}", file=sys.stderr, flush=True)
        self._log.seek(0)
        last_words = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
        raise ChildProcessError(f"the uploader ended with code {process.wait()}. {last_words}")

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.terminate()
            with suppress(BrokenPipeError), process:
                pass
        self._resources.close()

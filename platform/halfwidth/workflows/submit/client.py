"""Sending a backtest to a cluster, following it, and bringing its results home."""

import json
import shlex
import sys
import tempfile
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from halfwidth.config.backtest import BacktestConfig
from halfwidth.core.errors import HalfwidthError, InputError, raise_failures
from halfwidth.runs.folder import MANIFEST, RunFolder, run_id
from halfwidth.runs.manifest import config_hash, default_folder
from halfwidth.runs.results import RunTables
from halfwidth.runs.upgrade import backtest_folder
from halfwidth.runtime.installation import installation
from halfwidth.runtime.progress import Display
from halfwidth.runtime.releases import too_old
from halfwidth.workflows.submit.api import ENDED, JobsApi
from halfwidth.workflows.submit.bundle import OUTBOX, Bundle, file_digest, package_name
from halfwidth.workflows.submit.download import Download, downloads

_PART_BYTES = 32 * 2**20  # Ray refuses a request of more than 100 MiB


@dataclass(frozen=True)
class Placement:
    """How a job sits on the cluster. None of it changes the results."""

    workers: int | None = None
    on_cluster: Sequence[Path] = ()
    folder: str | None = None
    python: str | None = None


@dataclass(frozen=True)
class Delivery:
    """Where a job's results go on this machine."""

    out: Path | None = None
    overwrite: bool = False
    track: bool = True


class Client:
    def __init__(self, address: str) -> None:
        self.api = JobsApi(address)
        self._say = Display(quiet=False).say
        if self.api.in_clear:
            self._say("Warning: the token and data travel unencrypted. Prefer https or a tunnel.")

    def run(self, config: BacktestConfig, placement: Placement, delivery: Delivery) -> None:
        """Submit, follow and fetch, holding the run folder throughout."""
        with _folder_for(config, delivery) as folder:
            job = self._send(config, placement)
            details = self._follow(job, folder.path)
            with downloads(self.api, job, details.get("driver_node_id", "")) as download:
                listing = self._listing(job, details, download)
                self._bring(job, download, listing, folder, delivery.track)

    def submit(self, config: BacktestConfig, placement: Placement, delivery: Delivery) -> str:
        _folder_for(config, delivery).check()
        job = self._send(config, placement)
        self._say(self._next_steps(job, delivery.out))
        return job

    def fetch(self, job: str, delivery: Delivery) -> None:
        """Follow a job to its end, and fetch its results."""
        details = self._follow(job, delivery.out)
        with downloads(self.api, job, details.get("driver_node_id", "")) as download:
            listing = self._listing(job, details, download)
            out = delivery.out or Path(listing["origin"]["default_folder"])
            with RunFolder(out, listing["origin"]["config_hash"], delivery.overwrite) as folder:
                self._bring(job, download, listing, folder, delivery.track)

    def status(self, job: str) -> str:
        details = self.api.details(job)
        code = details.get("driver_exit_code")
        if last := self.api.log(job).splitlines()[-5:]:
            self._say("\n".join(last))
        return f"{job}: {details['status'].lower()}{f', exit code {code}' if code else ''}"

    def stop(self, job: str) -> str:
        if not self.api.stop(job):
            return f"{job} had already ended."
        deadline = time.monotonic() + 60
        while self.api.details(job)["status"] not in ENDED:
            if time.monotonic() > deadline:
                raise HalfwidthError(f"{job} was asked to stop, and is still running after 60 s.")
            time.sleep(0.5)
        return f"{job} has stopped. Its finished work is cached: submitting again resumes."

    def _send(self, config: BacktestConfig, placement: Placement) -> str:
        if advice := too_old(self.api.ray_version):
            raise InputError(advice)
        bundle = Bundle(config.model_dump(by_alias=True, exclude_unset=True), placement.on_cluster)
        job = f"halfwidth-{uuid.uuid4().hex[:10]}"
        order = {
            "name": default_folder(config).name,
            "workers": placement.workers,
            "folder": placement.folder,
            "code": installation().code,
            "origin": {
                "config": config.model_dump(mode="json"),
                "config_hash": config_hash(config),
                "default_folder": str(default_folder(config)),
            },
        }
        packages: list[str] = []
        with tempfile.TemporaryFile() as archive:
            bundle.write(order, archive)
            self._say(f"Sending {len(bundle.files)} files, {archive.tell() / 1e6:.1f} MB.")
            archive.seek(0)
            try:
                while content := archive.read(_PART_BYTES):
                    self.api.upload(package_name(job, len(packages)), content)
                    packages.append(package_name(job, len(packages)))
            finally:
                for package in packages:
                    self.api.expire(package)
        python = _interpreter(placement.python)
        self.api.start(job, f"{python} -Pm halfwidth.workflows.submit.remote {job} {len(packages)}")
        self._say(f"Submitted {job}.")
        return job

    def _follow(self, job: str, out: Path | None) -> dict[str, Any]:
        shown = 0
        try:
            while True:
                details = self.api.details(job)  # before the log, so that no last line is missed
                ended = details["status"] in ENDED
                log = self.api.log(job) if details["status"] != "PENDING" else ""
                end = len(log) if ended else log.rfind("\n") + 1
                for line in log[shown:end].splitlines():
                    if not _is_noise(line):
                        self._say(line)
                shown = max(shown, end)
                if ended:
                    return details
                time.sleep(1)
        except InputError:
            raise
        except (KeyboardInterrupt, HalfwidthError):
            self._say(f"{job} has not been stopped.\n{self._next_steps(job, out)}")
            raise

    def _listing(self, job: str, details: dict[str, Any], download: Download) -> dict[str, Any]:
        """What the job has to fetch. A job that left nothing passes its failure on."""
        code = details.get("driver_exit_code")
        if details["status"] == "STOPPED":
            raise HalfwidthError(f"{job} was stopped. Submitting again resumes it.")
        if code in (0, 1):  # with 1, a strategy may have failed and the others' results exist
            try:
                return dict(json.loads(b"".join(download(f"{OUTBOX}/{job}.json"))))
            except FileNotFoundError:
                if code == 0:
                    raise InputError(f"{job} left no Halfwidth results to fetch.") from None
        if code in (126, 127) or "No module named 'halfwidth" in self.api.log(job):
            raise InputError(
                "The head's Python was not found or lacks Halfwidth. Install it there, with "
                f"'ray[default]=={self.api.ray_version}', or name the interpreter with --python."
            )
        if code is None:
            cause = self.api.redact(details.get("message") or "no cause given").splitlines()[0]
            raise HalfwidthError(f"{job} was lost: {cause} Submitting again resumes it.")
        error = InputError if code == 2 else HalfwidthError
        raise error(f"{job} ended with exit code {code}; its log is above.")

    def _bring(
        self,
        job: str,
        download: Download,
        listing: dict[str, Any],
        folder: RunFolder,
        track: bool,
    ) -> None:
        for name, expected in listing["files"].items():
            path = (folder.staging / name).resolve()
            if not path.is_relative_to(folder.staging):
                raise HalfwidthError(f"{job} lists a file outside its run folder: {name!r}.")
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as file, suppress(FileNotFoundError):
                file.writelines(download(f"{OUTBOX}/{job}/{name}"))
            if file_digest(path) != expected:
                raise HalfwidthError(
                    f"{name} is not as {job} left it: the download broke, or {listing['folder']} "
                    "on the head has changed since. Submit again, which reuses the cache."
                )
        _adopt(folder.staging / MANIFEST, job, listing)
        folder.publish()
        results = RunTables(folder.path)
        self._say(f"Fetched. Report: {folder.path / 'report.html'}")
        if track:
            from halfwidth.tracking.backtest import track_run

            try:
                track_run(results)
            except HalfwidthError as error:
                self._say(f"Warning: {error}")
        raise_failures(results.manifest["failures"])

    def _next_steps(self, job: str, out: Path | None) -> str:
        command = f"  halfwidth submit --address {shlex.quote(self.api.address)}"
        place = f" --out {shlex.quote(str(out))}" if out else ""
        return f"{command} --status {job}\n{command} --fetch {job}{place}\n{command} --stop {job}"


def _folder_for(config: BacktestConfig, delivery: Delivery) -> RunFolder:
    out = delivery.out or default_folder(config)
    return backtest_folder(config, out, delivery.overwrite)


def _interpreter(python: str | None) -> str:
    """Shell words for the head's Python: ours if it has one at the same path, else its PATH's."""
    if python:
        return f"exec {shlex.quote(python)}"
    return (
        f'python={shlex.quote(sys.executable)}; [ -x "$python" ] || python=python; exec "$python"'
    )


def _is_noise(line: str) -> bool:
    return "Runtime env is setting up" in line or line.startswith("Running entrypoint for job")


def _adopt(path: Path, job: str, listing: dict[str, Any]) -> None:
    """Name this machine's paths, so that `run` and `submit` know each other's folders."""
    manifest, origin = json.loads(path.read_bytes()), listing["origin"]
    manifest |= {
        "config": origin["config"],
        "config_hash": origin["config_hash"],
        "job": {"id": job, "folder": listing["folder"], "run_id": manifest["run_id"]},
    }
    manifest["run_id"] = run_id(manifest)
    path.write_text(json.dumps(manifest, indent=2, ensure_ascii=False) + "\n", "utf-8")

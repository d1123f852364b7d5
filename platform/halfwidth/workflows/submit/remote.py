"""The job itself, on the head: ``python -m halfwidth.workflows.submit.remote JOB PARTS``.

The inputs arrive as packages in the head's control server, so that no worker has to download them.
The results leave through a link in the head's log folder, the one place that Ray serves files from.
"""

import json
import os
import shutil
import sys
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path
from typing import IO, Any

import halfwidth
from halfwidth.core.atomic import write_atomically
from halfwidth.core.errors import HalfwidthError, InputError, raise_failures
from halfwidth.runs.manifest import settings_hash
from halfwidth.runtime.installation import installation
from halfwidth.runtime.ray_internals import log_folder, take_package
from halfwidth.runtime.session import Session
from halfwidth.workflows.submit.bundle import ORDER, OUTBOX, file_digest, files_under, package_name


def run_job(job: str, parts: int) -> None:
    with tempfile.TemporaryFile() as archive:
        for part in range(parts):
            archive.write(_collect(package_name(job, part)))
        archive.seek(0)
        order, root = _unpack(archive)
    if order["code"] != installation().code:
        print("Warning: the cluster has other Halfwidth code than the machine that sent this job.")
    os.chdir(root)  # the settings' relative paths start here
    settings = order["settings"]
    out = root / f"{order['name']}-{settings_hash(settings)[:12]}"
    results = halfwidth.run(settings, out, workers=order["workers"], overwrite=True, track=False)
    _offer(job, out, order["origin"])
    raise_failures(results.failures)


def _collect(package: str) -> bytes:
    content = take_package(f"gcs://{package}")
    if content is None:
        raise HalfwidthError("The job's files expired before it started. Submit it again.")
    return content


def _unpack(file: IO[bytes]) -> tuple[dict[str, Any], Path]:
    with tarfile.open(fileobj=file) as archive:
        contents = {member.name: archive.extractfile(member) for member in archive}
        order = json.load(contents.pop(ORDER) or file)
        named = order["folder"] or os.environ.get("HALFWIDTH_CLUSTER_DIR") or "halfwidth-runs"
        root = (Path.home() / Path(named).expanduser()).resolve()
        try:
            root.mkdir(0o700, parents=True, exist_ok=True)  # it holds copies of the user's data
        except OSError as error:
            raise InputError(
                f"--cluster-dir: cannot make {root} on the head: {error.strerror}."
            ) from error
        for name, content in contents.items():
            if content and (root / name).resolve().is_relative_to(root):
                with write_atomically(root / name) as temporary, temporary.open("wb") as target:
                    shutil.copyfileobj(content, target)
    return order, root


def _offer(job: str, out: Path, origin: dict[str, Any]) -> None:
    """Link the run folder into the log folder, and list its files with their hashes."""
    outbox = log_folder() / OUTBOX
    outbox.mkdir(0o700, exist_ok=True)  # Ray opens its log folder to every user
    (outbox / job).symlink_to(out)
    files = {name: file_digest(path) for name, path in files_under(out).items()}
    with write_atomically(outbox / f"{job}.json") as temporary:
        temporary.write_text(json.dumps({"origin": origin, "folder": str(out), "files": files}))


if __name__ == "__main__":
    try:
        with closing(Session(None, "auto")):
            run_job(sys.argv[1], int(sys.argv[2]))
    except HalfwidthError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)

"""Reading a job's results from the head.

Ray 2.52 cannot serve a file while it demands a token, but it can serve a job's output. So there,
small jobs print an archive of the results, one part each.
"""

import base64
import re
import shlex
import tarfile
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import count

from halfwidth.core.errors import HalfwidthError
from halfwidth.runtime.releases import minor
from halfwidth.workflows.submit.api import ENDED, JobsApi
from halfwidth.workflows.submit.bundle import OUTBOX

_PART_BYTES = 32 * 2**20
# A job's output lies in Ray's log folder, which is open to every user. Each job closes its own,
# and removes the one before. The last job finds no part left to print.
_COMMAND = (
    'output=$(readlink /proc/$$/fd/1) && chmod 600 "$output" && cd "${{output%/*}}" && '
    "rm -f job-driver-{before}.log && echo PART && "
    "tar -chf - {names} 2>/dev/null | tail -c +{start} | head -c {size} | base64"
)


Download = Callable[[str], Iterator[bytes]]  # takes a name under the head's log folder


@contextmanager
def downloads(api: JobsApi, job: str, node: str) -> Iterator[Download]:
    """How to read what a job left. A missing file raises FileNotFoundError."""
    if minor(api.ray_version) != (2, 52):
        yield partial(api.download, node)
        return
    with tempfile.TemporaryFile() as file:

        @cache
        def archive() -> tarfile.TarFile:
            file.writelines(_parts(api, job))
            file.seek(0)
            return tarfile.TarFile(fileobj=file)

        def download(name: str) -> Iterator[bytes]:
            try:
                member = archive().extractfile(name)
                while member and (block := member.read(2**20)):
                    yield block
            except KeyError:
                raise FileNotFoundError(name) from None
            except (ValueError, tarfile.TarError) as error:
                raise HalfwidthError(f"The download of {job} broke. Fetch it again.") from error

        yield download


def _parts(api: JobsApi, job: str) -> Iterator[bytes]:
    names = shlex.join(f"{OUTBOX}/{job}{suffix}" for suffix in (".json", ""))
    stem = f"halfwidth-fetch-{uuid.uuid4().hex[:10]}"
    for part in count():
        command = _COMMAND.format(
            before=f"{stem}-{part - 1}", names=names, start=part * _PART_BYTES + 1, size=_PART_BYTES
        )
        if not (content := _printed_by(api, f"{stem}-{part}", command)):
            return
        yield content


def _printed_by(api: JobsApi, job: str, command: str) -> bytes:
    api.start(job, command)
    while api.details(job)["status"] not in ENDED:
        time.sleep(0.5)
    # Ray may add this line while the job is printing.
    output = re.sub(r"Running entrypoint for job .*\n", "", api.output(job))
    return base64.b64decode(output.partition("PART\n")[2])

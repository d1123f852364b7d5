"""The calls that we make to a Ray head's HTTP port.

Ray's own client is not used: it lets RAY_ADDRESS override the address that it is given, has no
time-outs, and cannot download a file.
"""

import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

import requests

from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.runtime.address import TOKEN_REMEDY, is_loopback

ENDED = ("SUCCEEDED", "FAILED", "STOPPED")
_TIMEOUTS = (10, 120)  # to connect, and between bytes
_RETRY_SECONDS = 60.0
_DOWNLOAD_SECONDS = 6 * 3600


class JobsApi:
    def __init__(self, address: str) -> None:
        local = is_loopback(address)
        self.address = (address if "://" in address else f"http://{address}").rstrip("/")
        self.in_clear = not local and self.address.startswith("http://")
        self._token = _find_token()
        self._session = requests.Session()
        self._session.trust_env = not local  # a proxy has no business with a local token
        self._session.auth = self._sign
        try:
            self.ray_version = str(self._send("GET", "/api/version").json()["ray_version"])
        except (requests.RequestException, KeyError, TypeError):
            raise InputError(
                f"--address {self.address}: no Ray job server answers there. Start the cluster, "
                "or give its dashboard's address, such as http://127.0.0.1:8265."
            ) from None

    def redact(self, text: str) -> str:
        return text.replace(self._token, "***") if self._token else text

    def upload(self, package: str, content: bytes) -> None:
        self._call("PUT", f"/api/packages/gcs/{package}", data=content)

    def expire(self, package: str) -> None:
        """Have Ray delete a package in ten minutes, in case no job ever collects it."""
        self._call("GET", f"/api/packages/gcs/{package}")

    def start(self, job: str, command: str) -> None:
        self._call("POST", "/api/jobs/", json={"submission_id": job, "entrypoint": command})

    def details(self, job: str) -> dict[str, Any]:
        return dict(self._about("GET", job).json())

    def log(self, job: str) -> str:
        return self.redact(self.output(job))

    def output(self, job: str) -> str:
        return str(self._about("GET", job, "/logs").json()["logs"])

    def stop(self, job: str) -> bool:
        return bool(self._about("POST", job, "/stop").json()["stopped"])

    def download(self, node: str, name: str) -> Iterator[bytes]:
        """A file under a node's log folder; FileNotFoundError if there is none."""
        query = {"node_id": node, "filename": name, "lines": -1, "timeout": _DOWNLOAD_SECONDS}
        with self._call("GET", "/api/v0/logs/file", params=query, stream=True) as response:
            try:
                yield from response.iter_content(2**20)
            except requests.RequestException as error:
                raise self._lost(error) from None

    def _about(self, method: str, job: str, suffix: str = "") -> requests.Response:
        unknown = (
            f"The cluster at {self.address} has no job {job!r}. Check the id; after a restart of "
            "the head, submit again, which reuses its cache."
        )
        return self._call(method, f"/api/jobs/{quote(job, safe='')}{suffix}", unknown)

    def _call(
        self, method: str, path: str, unknown: str | None = None, **options: Any
    ) -> requests.Response:
        """Reading is retried for a minute, so that a hiccup does not end hours of following."""
        deadline = time.monotonic() + (_RETRY_SECONDS if method == "GET" else 0)
        while True:
            try:
                response = self._send(method, path, **options)
                if response.status_code not in (502, 503, 504) or time.monotonic() > deadline:
                    break
            except requests.RequestException as error:
                if time.monotonic() > deadline:
                    raise self._lost(error) from None
            time.sleep(2)
        if response.status_code == 404 and unknown:
            raise InputError(unknown)
        if response.status_code == 500 and "file is not found" in response.text:
            raise FileNotFoundError(path)
        if response.status_code != 200:
            cause = self.redact(response.text).strip().rpartition("\n")[2][:500]
            raise HalfwidthError(
                f"The cluster at {self.address} answered {response.status_code}: {cause}"
            )
        return response

    def _send(self, method: str, path: str, **options: Any) -> requests.Response:
        response = self._session.request(
            method, self.address + path, timeout=_TIMEOUTS, allow_redirects=False, **options
        )
        if response.status_code in (401, 403):
            problem = "refused the token" if self._token else "needs a token"
            raise InputError(f"The cluster at {self.address} {problem}. {TOKEN_REMEDY}")
        return response

    def _sign(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        if self._token:
            request.headers["Authorization"] = f"Bearer {self._token}"
        return request

    def _lost(self, error: Exception) -> HalfwidthError:
        return HalfwidthError(
            f"Lost the connection to the cluster at {self.address} ({type(error).__name__})."
        )


def _find_token() -> str:
    """From where Ray looks, in its order."""
    token, named = os.environ.get("RAY_AUTH_TOKEN", ""), os.environ.get("RAY_AUTH_TOKEN_PATH")
    path = Path(named) if named else Path.home() / ".ray" / "auth_token"
    if not token and (named or path.is_file()):
        try:
            token = path.read_text("utf-8", errors="replace")
        except OSError as error:
            raise InputError(
                f"Cannot read the file in RAY_AUTH_TOKEN_PATH or ~/.ray: {error.strerror}. "
                f"{TOKEN_REMEDY}"
            ) from None
    token = token.strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"The token is not one line of plain text. {TOKEN_REMEDY}")
    return token

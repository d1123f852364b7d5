"""Waiting for a busy server: one that answers HTTP 429 or 503.

MLflow's own retries are silent, wait as long as they are asked to, and in some releases send a
write again that the server may have made. Its errors do not carry the Retry-After header, and
Databricks is reached through another client. So the answers are met where both pass, in `requests`.
"""

import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

from requests import PreparedRequest, Response
from requests.adapters import HTTPAdapter
from requests.utils import rewind_body
from urllib3 import Retry
from urllib3.exceptions import InvalidHeader

from halfwidth.core.errors import HalfwidthError

TOTAL_SECONDS = 120.0
FIRST_SECONDS = 1.0
LONGEST_SECONDS = 30.0
_SECONDS_BETWEEN_NOTICES = 10.0
_REFUSED, _UNAVAILABLE = 429, 503
# Made twice, these would add a second run, or on some servers a second copy of each point.
_UNREPEATABLE = ("/runs/create", "/runs/log-batch")


# Neither is an `Exception`, which the clients in between would wrap, swallow or retry.
class Unconfirmed(BaseException):
    """The wait is over, but the request may have been carried out: look before repeating it."""


class _StillBusy(BaseException):
    pass


@contextmanager
def backing_off(tell: Callable[[str], None]) -> Iterator[None]:
    """In the block, every thread's requests wait for a busy server, within one total."""
    send_once, waits = HTTPAdapter.send, _Waits(tell)

    def send(adapter: HTTPAdapter, request: PreparedRequest, *args: Any, **kwargs: Any) -> Response:
        busy, retries = {_REFUSED, _UNAVAILABLE}, adapter.max_retries
        adapter.max_retries = retries.new(
            status_forcelist=set(retries.status_forcelist or ()) - busy,
            respect_retry_after_header=False,
        )
        pause = FIRST_SECONDS
        while (response := send_once(adapter, request, *args, **kwargs)).status_code in busy:
            waits.wait(response, pause)
            pause = min(2 * pause, LONGEST_SECONDS)
            path = urlsplit(request.url or "").path
            if response.status_code == _UNAVAILABLE and path.endswith(_UNREPEATABLE):
                raise Unconfirmed
            if not isinstance(request.body, bytes | str | None):
                rewind_body(request)  # a file, which would otherwise be sent empty
        return response

    HTTPAdapter.send = send  # type: ignore[method-assign,assignment]
    try:
        yield
    except _StillBusy as busy:
        raise HalfwidthError(str(busy)) from None
    finally:
        HTTPAdapter.send = send_once  # type: ignore[method-assign]


class _Waits:
    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell = tell
        self._waited = self._next_notice = 0.0

    def wait(self, response: Response, pause: float) -> None:
        """As long as the server asks; or else for the pause, varied so that clients spread out."""
        with response:
            words = response.text[:200].strip()
        asked, state = _asked_seconds(response), f"busy (HTTP {response.status_code})"
        seconds = pause * random.uniform(1, 1.25) if asked is None else max(asked, FIRST_SECONDS)
        if self._waited + seconds > TOTAL_SECONDS:
            request = "" if asked is None else f", and asks for {asked:.0f} s more"
            raise _StillBusy(
                f"the server is {state} after {self._waited:.0f} s of waiting{request}"
                + (f". It says: {words}" if words else "")
            )
        if self._waited >= self._next_notice:
            self._next_notice = self._waited + _SECONDS_BETWEEN_NOTICES
            self._tell(
                f"MLflow's server is {state}. Waiting {seconds:.0f} s, and at most "
                f"{TOTAL_SECONDS:.0f} s in all. The results are on disk."
            )
        self._waited += seconds
        time.sleep(seconds)


def _asked_seconds(response: Response) -> float | None:
    """Retry-After, which is a number of seconds or a date."""
    with suppress(KeyError, InvalidHeader, ValueError, OverflowError):
        return Retry().parse_retry_after(response.headers["Retry-After"])
    return None

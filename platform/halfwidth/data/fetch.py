"""Download French's factor files and FRED's USREC. Nothing but ``halfwidth fetch`` calls this."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import platformdirs
import requests
import urllib3

from halfwidth.config.reading import ReadingConfig
from halfwidth.core.atomic import write_atomically
from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.core.limits import MAX_DOWNLOAD_BYTES
from halfwidth.core.months import month_label
from halfwidth.data.factors import read_factors
from halfwidth.data.recessions import read_recessions

FRENCH_URL = "https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp"
RECESSIONS_URL = "https://fred.stlouisfed.org/graph/fredgraph.csv?id=USREC"
FACTOR_FOLDER, RECESSIONS_FILE = "french", "USREC.csv"
FRENCH_FILES = {
    "F-F_Research_Data_Factors_CSV.zip": ("mkt", "smb", "hml", "rf"),
    "F-F_Research_Data_5_Factors_2x3_CSV.zip": ("mkt5", "smb5", "hml5", "rmw", "cma"),
    "F-F_Momentum_Factor_CSV.zip": ("mom",),
    "F-F_ST_Reversal_Factor_CSV.zip": ("st_rev",),
}
_LEAST_MONTHS = 120


@dataclass(frozen=True)
class Download:
    url: str
    path: Path
    factors: tuple[str, ...] = ()  # none for the recessions


@dataclass(frozen=True)
class Fetched:
    download: Download
    succeeded: bool
    message: str


def download_folder() -> Path:
    return platformdirs.user_cache_path("halfwidth")


def fetch_all(
    folder: Path, french_url: str, recessions_url: str, timeout: float
) -> Iterator[Fetched]:
    """A file that fails leaves its earlier copy as it was, and does not stop the others."""
    for option, url in (("--french-url", french_url), ("--recessions-url", recessions_url)):
        if not url.lower().startswith(("http://", "https://")):
            raise InputError(f"{option}: {url!r} is not a web address. Start it with https://.")
    downloads = [
        Download(f"{french_url.rstrip('/')}/{name}", folder / FACTOR_FOLDER / name, factors)
        for name, factors in FRENCH_FILES.items()
    ]
    for download in [*downloads, Download(recessions_url, folder / RECESSIONS_FILE)]:
        try:
            yield Fetched(download, True, _fetch(download, timeout))
        except HalfwidthError as error:
            yield Fetched(download, False, str(error))


def _fetch(download: Download, timeout: float) -> str:
    content = _get(download.url, timeout)
    with write_atomically(download.path) as temporary:
        temporary.write_bytes(content)
        try:
            months = _months_in(temporary, download)
        except InputError as error:
            cause = str(error).replace(str(temporary), "the download")
            raise HalfwidthError(f"not the expected file: {cause}") from error
        _refuse_shorter(months, download)
    what = "" if download.factors else "recessions "
    return f"{what}from {month_label(months[0])} to {month_label(months[-1])}"


def _get(url: str, timeout: float) -> bytes:
    """``timeout`` bounds each wait and the whole body, which a trickle would otherwise stretch."""
    deadline, content = time.monotonic() + timeout, bytearray()
    late = HalfwidthError(f"no whole answer within {timeout:g} seconds; --timeout allows more.")
    try:
        with requests.get(url, timeout=timeout, stream=True) as response:
            if response.status_code != requests.codes.ok:
                raise HalfwidthError(f"the server answered with status {response.status_code}.")
            while block := response.raw.read1(1 << 16, decode_content=True):
                content += block
                if len(content) > MAX_DOWNLOAD_BYTES:
                    raise HalfwidthError(f"larger than the limit of {MAX_DOWNLOAD_BYTES >> 20} MB.")
                if time.monotonic() > deadline:
                    raise late
    except (requests.Timeout, urllib3.exceptions.TimeoutError) as error:
        raise late from error
    except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
        raise HalfwidthError(f"the connection failed or broke off ({_root(error)}).") from error
    return bytes(content)


def _root(error: BaseException) -> BaseException:
    cause = error.__cause__ or error.__context__
    return error if cause is None else _root(cause)


def _months_in(path: Path, download: Download) -> range:
    """Read by the readers that a backtest will use."""
    if not download.factors:
        if spans := read_recessions(path, ReadingConfig()):
            return range(spans[0][0], spans[-1][1] + 1)
        raise InputError("it marks no recession.")
    table = read_factors(path, ReadingConfig())
    if absent := [name for name in download.factors if name not in table]:
        raise InputError(f"it lacks {', '.join(absent)}.")
    known = table.drop_nulls(download.factors)["month"]
    if len(known) < _LEAST_MONTHS or known[-1] - known[0] + 1 != len(known):
        raise InputError(f"its {len(known)} months are too few, or have gaps.")
    return range(known[0], known[-1] + 1)


def _refuse_shorter(months: range, download: Download) -> None:
    try:
        before = _months_in(download.path, download)
    except InputError:
        return  # there is no copy, or none worth keeping
    if months.stop < before.stop:
        raise HalfwidthError(
            f"it ends in {month_label(months[-1])}, and the copy here in "
            f"{month_label(before[-1])}. Delete {download.path} to take it all the same."
        )

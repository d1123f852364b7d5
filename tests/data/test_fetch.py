"""``halfwidth fetch``, against a server on loopback. The real hosts are never tried."""

import contextlib
import io
import threading
import time
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from typer.testing import CliRunner

from halfwidth.config.reading import ReadingConfig
from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.core.limits import MAX_DOWNLOAD_BYTES
from halfwidth.data.factors import FACTORS, read_factors
from halfwidth.data.fetch import FRENCH_FILES
from halfwidth_jobs.main import build_app

THREE, FIVE, MOMENTUM, REVERSAL = FRENCH_FILES


def french(header, years=12):
    months = [f"{2000 + at // 12}{at % 12 + 1:02d}" for at in range(12 * years)]
    cells = "".join(",0.20" if name == "RF" else ",1.50" for name in header.split(","))
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(
            "x.CSV", f"Title\n\n,{header}\n" + "".join(m + cells + "\n" for m in months)
        )
    return buffer.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        answer = self.server.files[self.path[1:]]
        with contextlib.suppress(OSError):
            answer(self) if callable(answer) else self.send(answer)

    def send(self, body, status=200, length=None):
        self.send_response(status)
        self.send_header("Content-Length", str(length or len(body)))
        self.end_headers()
        self.wfile.write(body)

    def trickle(self):
        self.send(b"", length=10_000)
        while not self.server.stopped.wait(0.05):
            self.wfile.write(b"x")

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.stopped = threading.Event()
        server.files = {
            THREE: french("Mkt-RF,SMB,HML,RF"),
            FIVE: french("Mkt-RF,SMB,HML,RMW,CMA,RF"),
            MOMENTUM: french("Mom   "),
            REVERSAL: french("ST_Rev"),
            "usrec": b"observation_date,USREC\n2001-03-01,0\n2001-04-01,1\n",
        }
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.stopped.set()
        server.shutdown()


def fetch(server, folder, *options):
    url = f"http://127.0.0.1:{server.server_port}"
    arguments = ["--out", str(folder), "--french-url", url, "--recessions-url", f"{url}/usrec"]
    return CliRunner().invoke(build_app(), ["fetch", *arguments, *options])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_files_arrive_and_give_every_factor(server, tmp_path):
    result = fetch(server, tmp_path)
    assert result.exit_code == 0
    assert "from 2000-01 to 2011-12" in result.output
    factors = read_factors(tmp_path / "french", ReadingConfig())
    assert factors.columns[1:] == list(FACTORS)
    assert factors["mom", "rf"].row(0) == (0.015, 0.002)
    assert contents(tmp_path)["USREC.csv"] == server.files["usrec"]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda handler: handler.send(b"", 404), "status 404"),
        (b"<html>Please log in</html>", "web page"),
        (french("Mom")[:-30], "damaged"),
        (french("ST_Rev"), "lacks mom"),
        (french("Mom", 2), "too few"),
        (french("Mom", 11), "the copy here in 2011-12"),
        (lambda handler: handler.send(b"PK", length=900), "broke off"),
        (lambda handler: handler.send(bytes(MAX_DOWNLOAD_BYTES + 1)), "limit of 20 MB"),
        (lambda handler: handler.server.stopped.wait(60), "within 1 seconds"),
        (Handler.trickle, "within 1 seconds"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_download_keeps_the_earlier_copy_and_the_others_arrive(
    server, tmp_path, answer, cause
):
    fetch(server, tmp_path)
    before, start = contents(tmp_path), time.monotonic()
    server.files |= {MOMENTUM: answer, REVERSAL: french("ST_Rev", 13)}
    result = fetch(server, tmp_path, "--timeout", "1" if "within" in cause else "30")
    assert type(result.exception) is HalfwidthError
    assert cause in result.output
    assert contents(tmp_path) == before | {REVERSAL: server.files[REVERSAL]}
    assert time.monotonic() - start < 30


def test_only_web_addresses_are_taken(server, tmp_path):
    assert isinstance(fetch(server, tmp_path, "--french-url", "my/folder").exception, InputError)
    assert not contents(tmp_path)

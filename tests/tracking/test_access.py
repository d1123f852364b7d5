"""Who can use ``halfwidth ui``, and what else of ours another user of the machine could reach."""

import json
import os
import re
import shutil
import socket
import struct
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing, contextmanager
from http.server import BaseHTTPRequestHandler
from pathlib import Path

import pytest
import requests
from mlflow import MlflowClient

from halfwidth.tracking import peer
from halfwidth.tracking.invitation import invite
from halfwidth.tracking.private import private_folder
from halfwidth.tracking.store import TrackingStore
from support.browser import chromium
from support.processes import ask_family, wait_until
from support.servers import halfwidth_ui, serving, watching_hosts

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux names the peer")
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as a second user")

OTHER = 54321
PROXY = {"X-Forwarded-For": "127.0.0.1"}
SEARCH = "api/2.0/mlflow/experiments/search?max_results=5"


@pytest.fixture(scope="module")
def ui(tracked, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ui")
    watched, hosts = watching_hosts(folder)
    with halfwidth_ui(shutil.copytree(tracked, folder / "runs"), **watched) as reader:
        reader.hosts = hosts
        reader.token = reader.link.rpartition("=")[2]
        reader.run = next(r["run_id"] for r in reader.runs() if r["run_name"] == "small (one)")
        yield reader


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def open_page(browser):
    """Pages that reach loopback alone. Their ``outside`` lists what else they asked for."""

    def new_page(**options):
        page = contexts.enter_context(closing(browser.new_context(**options))).new_page()
        page.set_default_timeout(120_000)
        page.outside = []

        def refuse(route):
            page.outside.append(route.request.url)
            route.abort()

        page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), refuse)
        return page

    with ExitStack() as contexts:
        yield new_page


def curl(ui, path, *options, user=None):
    """The status and the body."""
    if not shutil.which("curl"):
        pytest.skip("curl is not installed")
    command = ["curl", "-qs", "--noproxy", "*", "-w", "%{http_code}", *options]
    done = subprocess.run([*command, f"{ui.address}/{path}"], user=user, capture_output=True)
    return int(done.stdout[-3:]), done.stdout[:-3]


def posting(**body):
    return "-H", "Content-Type: application/json", "-d", json.dumps(body)


def get(ui, path, headers):
    with requests.Session() as session:
        session.trust_env = False
        return session.get(f"{ui.address}/{path}", headers=headers, allow_redirects=False)


@needs_root
def test_every_kind_of_route_serves_the_owner_and_refuses_another_user(ui):
    query = f'{{mlflowGetRun(input: {{runId: "{ui.run}"}}) {{run {{info {{runName}}}}}}}}'
    for request in [
        [""],
        ["health"],
        ["static-files/favicon.ico"],
        [SEARCH],
        [f"ajax-{SEARCH}"],
        [f"get-artifact?run_uuid={ui.run}&path=report.html"],
        ["graphql", *posting(query=query)],
    ]:
        assert curl(ui, *request)[0] == 200, request
        status, body = curl(ui, *request, user=OTHER)
        assert (status, b"token" in body, ui.token.encode() in body) == (401, True, False), request
    assert curl(ui, "api/2.0/mlflow/runs/delete", *posting(run_id=ui.run), user=OTHER)[0] == 401
    assert len(ui.runs()) == 4


@needs_root
def test_the_token_admits_another_uid_and_its_cookie_admits_no_third(ui):
    for shown, status in ((ui.token, 200), (ui.token[:-1], 401), ("é", 401), ("", 401)):
        assert curl(ui, SEARCH, "-H", f"Authorization: Bearer {shown}", user=OTHER)[0] == status
    assert curl(ui, "?token=wrong", user=OTHER)[0] == 401
    headers = curl(ui, f"?token={ui.token}", "-I", user=OTHER)[1].decode()
    cookie = headers.partition("Set-Cookie: ")[2].partition(";")[0]
    assert ui.token not in cookie
    assert curl(ui, SEARCH, "-b", cookie, user=OTHER)[0] == 200
    assert curl(ui, SEARCH, "-b", cookie, user=OTHER + 1)[0] == 401
    assert "Set-Cookie" not in get(ui, f"?token={ui.token}", {}).headers


def test_the_owners_client_needs_no_token(ui, monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_TOKEN", raising=False)
    monkeypatch.setenv("no_proxy", "*")
    assert len(MlflowClient(ui.address).search_runs(["1"])) == 4


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:8080", "Origin": "http://localhost:8080"}, 200),  # ssh -L
        (PROXY, 401),
        ({"Host": "rebound.example"}, 401),
        ({"Host": "localhost.rebound.example"}, 401),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, 403),
    ],
)
def test_the_owners_uid_counts_only_for_the_owners_own_requests(ui, headers, status):
    assert {get(ui, path, headers).status_code for path in (SEARCH, "health")} == {status}


class Blank(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()


@pytest.mark.slow
def test_the_owners_browser_shows_the_runs_and_another_ports_page_cannot_use_it(ui, open_page):
    attempt = """async ([address, run]) => {
        const body = JSON.stringify({run_id: run});
        const headers = {"Content-Type": "application/json"};
        const tries = [
            fetch(`${address}/api/2.0/mlflow/runs/get?run_id=${run}`),
            fetch(`${address}/api/2.0/mlflow/runs/delete`, {method: "POST", body, headers}),
        ];
        return (await Promise.allSettled(tries)).map(({status}) => status);
    }"""
    with serving(Blank) as site:
        page = open_page()
        page.goto(site)
        assert page.evaluate(attempt, [ui.address, ui.run]) == ["rejected", "rejected"]
        page.set_content(f'<a href="{ui.address}">a link, as in a notebook</a>')
        page.click("a")
        page.get_by_text("small (one)").first.wait_for()
        page.goto(f"{ui.address}/#/experiments/1/runs/{ui.run}/artifacts/report.html")
        page.frame_locator("iframe").get_by_text("Sharpe").first.wait_for(state="attached")
    assert len(ui.runs()) == 4
    assert ui.get("ajax-api/3.0/mlflow/ui-telemetry").json()["disable_ui_telemetry"]
    assert not page.outside
    assert ui.hosts() <= {"127.0.0.1"}


@pytest.mark.slow
def test_a_browser_that_cannot_be_identified_gets_in_by_the_private_page(ui, open_page, tmp_path):
    with invite(ui.address, ui.token, tmp_path) as invitation:
        page = open_page(extra_http_headers=PROXY)
        assert page.goto(ui.address).status == 401
        page.goto(invitation.page.as_uri(), wait_until="commit")
        page.get_by_text("small (one)").first.wait_for()
        assert ui.token not in page.url


def test_the_token_is_in_no_command_line_and_no_log_that_others_can_read(ui, tmp_path, monkeypatch):
    commands = ask_family(ui.process, lambda process: " ".join(process.cmdline()))
    assert not any(ui.token in command for _, command in commands)
    with invite(ui.address, ui.token, tmp_path) as invitation, (tmp_path / "log").open("w") as log:
        monkeypatch.setattr(sys, "stdout", log)
        for mode, shown in ((0o644, False), (0o600, True)):
            os.fchmod(log.fileno(), mode)
            assert (ui.token in invitation.for_output) == shown
        for platform in ("linux", "darwin"):
            monkeypatch.setattr(sys, "platform", platform)
            assert ui.token not in invitation.for_browser
    assert not invitation.page.exists()


@contextmanager
def connected(family=socket.AF_INET, host="127.0.0.1"):
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.socket(family) as client:
        client.connect((host, listener.getsockname()[1]))
        with listener.accept()[0] as accepted:
            yield client, accepted


def test_a_peer_is_known_until_it_closes_its_socket():
    with connected() as (client, accepted):
        assert peer.peer_user(accepted) == os.geteuid()
        client.shutdown(socket.SHUT_WR)
        assert peer.peer_user(accepted) == os.geteuid()
        client.close()
        assert peer.peer_user(accepted) is None


@pytest.mark.skipif(not Path("/proc/net/tcp6").exists(), reason="there is no IPv6")
def test_a_peer_on_an_ipv6_socket_is_known():
    with connected(socket.AF_INET6, "::ffff:127.0.0.1") as (_, accepted):
        assert peer.peer_user(accepted) == os.geteuid()


def test_a_connection_is_not_credited_to_the_next_user_of_its_port(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.socket() as successor:
        first = socket.create_connection(listener.getsockname())
        accepted, address = listener.accept()
        look_up = peer._owners

        def too_late(*ends):
            first.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            first.close()
            successor.bind(address)
            successor.connect(listener.getsockname())
            assert wait_until(lambda: look_up(*ends), seconds=5) == {os.geteuid()}
            return look_up(*ends)

        monkeypatch.setattr(peer, "_owners", too_late)
        with accepted:
            assert peer.peer_user(accepted) is None


def test_without_a_table_of_sockets_nobody_is_known(monkeypatch, tmp_path):
    monkeypatch.setattr(peer, "_TABLES", {tmp_path / "absent": b""})
    with connected() as (_, accepted):
        assert peer.peer_user(accepted) is None


@pytest.mark.parametrize("trap", ["open", "link", pytest.param("theirs", marks=needs_root)])
def test_the_lock_avoids_a_folder_that_someone_else_prepared(tmp_path, monkeypatch, request, trap):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    request.addfinalizer(private_folder.cache_clear)
    private_folder.cache_clear()
    usual = private_folder()
    private_folder.cache_clear()
    if trap == "open":
        usual.chmod(0o777)
    elif trap == "link":
        usual.symlink_to(usual.rename(tmp_path / "elsewhere"))
    else:
        os.chown(usual, OTHER, OTHER)
    with TrackingStore(tmp_path, "http://127.0.0.1:1").lock() as lock:
        folder = Path(lock.lock_file).parent
    assert folder.is_relative_to(tmp_path / "cache")
    assert folder.stat().st_mode & 0o777 == 0o700

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.workflows.submit.client import Client, Delivery, Placement
from support.studies import write_study


class OldHead(BaseHTTPRequestHandler):
    """It tells its version, and takes no upload."""

    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b'{"ray_version": "2.51.2"}')


def test_nothing_is_sent_to_a_ray_without_tokens(tmp_path):
    config = load_config(write_study(tmp_path))
    with HTTPServer(("127.0.0.1", 0), OldHead) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            client = Client(f"127.0.0.1:{server.server_port}")
            with pytest.raises(InputError, match=r"Ray 2\.51\.2.*pip install 'ray\[default]>="):
                client.submit(config, Placement(), Delivery(tmp_path / "run"))
        finally:
            server.shutdown()

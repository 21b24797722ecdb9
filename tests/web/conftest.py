import socket
import threading
from contextlib import contextmanager
from http.client import HTTPConnection
from types import SimpleNamespace

import pytest
import uvicorn

from rimewatch.web.access import Access
from rimewatch.web.app import build_app


@pytest.fixture
def serving():
    """Serve a fleet on loopback, and give a function that sends it one request exactly as written."""

    @contextmanager
    def serving(folder, **access):
        app = build_app(folder, Access(**access))
        server = uvicorn.Server(uvicorn.Config(app, log_level="warning", proxy_headers=False, lifespan="off"))
        with socket.create_server(("127.0.0.1", 0)) as listening:
            address = f"127.0.0.1:{listening.getsockname()[1]}"
            thread = threading.Thread(target=server.run, args=[[listening]])
            thread.start()

            def ask(path, body=None, **headers):
                usual = (
                    {}
                    if body is None
                    else {"Origin": f"http://{address}", "Content_Type": "application/json"}
                )
                sent = {k.replace("_", "-"): v for k, v in (usual | headers).items() if v is not None}
                connection = HTTPConnection(address)
                connection.request("GET" if body is None else "POST", path, body, sent)
                answer = connection.getresponse()
                found = SimpleNamespace(
                    status=answer.status, text=answer.read().decode(), headers=answer.headers
                )
                connection.close()
                return found

            try:
                yield ask
            finally:
                server.should_exit = True
                thread.join()

    return serving

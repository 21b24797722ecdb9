"""A real web server on loopback, which answers as a test tells it to."""

import json
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Answer:
    """With no status, the server hangs up. It first stays silent for `delay_s`."""

    status: int | None = 200
    headers: dict = field(default_factory=dict)
    body: bytes = b"ok"
    delay_s: float = 0


@dataclass
class Request:
    method: str
    path: str
    headers: Message
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


@contextmanager
def web_server(tls=None):
    """The server keeps its `requests`. It gives its `answers` in turn, and then 200."""
    is_over = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"] or 0))
            server.requests.append(Request(self.command, self.path, self.headers, body))
            answer = server.answers.pop(0) if server.answers else Answer()
            is_over.wait(answer.delay_s)
            if answer.status is not None:
                with suppress(OSError):
                    self.send_response(answer.status)
                    for name, value in answer.headers.items():
                        self.send_header(name, value)
                    self.send_header("Content-Length", len(answer.body))
                    self.end_headers()
                    self.wfile.write(answer.body)

        do_GET = do_PUT = do_POST

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.requests, server.answers = [], []
        server.address = f"127.0.0.1:{server.server_port}"
        server.url = f"{'https' if tls else 'http'}://{server.address}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            is_over.set()
            server.shutdown()

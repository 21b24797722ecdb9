import email
import email.policy
import json
import socket
import threading
from datetime import date
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from aiosmtpd.controller import Controller
from typer.testing import CliRunner

from rimewatch.cli.main import build_app
from rimewatch.reports.delivery import outbox
from rimewatch.simulation.demo import write_demo_fleet
from tests import fleets
from tests.reports.ledger_by_hand import Farm


@pytest.fixture
def farm(tmp_path):
    return Farm(tmp_path, settings={"north": "price_per_mwh = 100"})


@pytest.fixture(scope="session")
def command():
    """Run a command and return what it printed. A failure is raised as it is."""

    def run(*arguments):
        result = CliRunner().invoke(
            build_app(arguments[0]), list(map(str, arguments)), catch_exceptions=False
        )
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


@pytest.fixture(scope="session")
def demo(once, command, tmp_path_factory):
    """The demo fleet after a real run and a season report. Each worker has a copy."""

    def build(folder):
        write_demo_fleet(folder)
        # More detectors and workers change no figure, and cost time.
        fleets.add_settings(folder, '[detectors]\nenabled = ["deficit"]\n[run]\nworkers = 1')
        fleets.run_well(folder)
        command("report", folder, "--from", date(2024, 9, 10), "--to", date(2025, 1, 10))

    return fleets.copy(once("demo", build), tmp_path_factory.mktemp("reports") / "demo")


@pytest.fixture(autouse=True)
def _short_pause(monkeypatch):
    monkeypatch.setattr(outbox, "PAUSE_S", 0.01)


class MailServer:
    """A real SMTP server on loopback. It gives each address its `refusals` before it accepts."""

    def __init__(self, **options):
        self.mails, self.refusals = [], {}
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        self.controller = Controller(self, "127.0.0.1", self.port, server_hostname="localhost", **options)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if self.refusals.get(address):
            return self.refusals[address].pop(0)
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.mails += [(address, mail) for address in envelope.rcpt_tos]
        return "250 OK"

    def subjects(self, name="ops"):
        return [mail["Subject"].strip() for address, mail in self.mails if address == f"{name}@example.com"]

    def settings(self, security="none", more="", **recipients):
        text = '\n[delivery]\nsender = "rimewatch@example.com"\nsmtp_host = "127.0.0.1"\n'
        text += f'smtp_port = {self.port}\nsmtp_security = "{security}"\n{more}\n'
        for name, lines in (recipients or {"ops": ""}).items():
            text += f'[[delivery.recipient]]\nemail = "{name}@example.com"\n{lines}\n'
        return text


@pytest.fixture
def start_mail_server():
    servers = []

    def start(**options):
        servers.append(server := MailServer(**options))
        server.controller.start()
        return server

    yield start
    for server in servers:
        server.controller.stop()


@pytest.fixture
def smtp(start_mail_server):
    return start_mail_server()


@pytest.fixture
def webhook(monkeypatch):
    """A real HTTP server on loopback, named by the variable HOOK. It answers its `refusals` first."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            code = server.refusals.pop(0) if server.refusals else 200
            if code == 200:
                server.posts.append((self.path, body))
            self.send_response(code)
            self.end_headers()
            self.wfile.write(self.path.encode())

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.posts, server.refusals = [], []
    server.path = "/in/path-token-123?key=query-token-456"
    monkeypatch.setenv("HOOK", f"http://127.0.0.1:{server.server_port}{server.path}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()

"""Post a message to Slack, Teams or a JSON webhook, or through Apprise to any other service."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal
from urllib.parse import urlencode, urlsplit

from rimewatch.reports.delivery.channels import message as limits
from rimewatch.reports.delivery.channels import web
from rimewatch.reports.delivery.channels.chats import Payload, as_json, slack_payload, teams_payload
from rimewatch.reports.delivery.channels.message import Message, SendError, Unconfirmed
from rimewatch.reports.wording import one_line

if TYPE_CHECKING:
    from apprise import NotifyBase

# These go by the path, since each cloud of a service has hosts of its own.
_SLACK_PATH = re.compile(r"/services/T[A-Z0-9]+/B[A-Z0-9]+/\w+/?")
_TEAMS_PATH = re.compile(r".*/workflows/[\w-]+/triggers/manual/paths/invoke/?")
_TEAMS_CONNECTOR = re.compile(
    r"msteams://|https?://([^/]+\.webhook\.office(365)?\.\w+/|[^/]+/webhook(b2)?/[^/]+/IncomingWebhook/)",
    re.I,
)


@dataclass(frozen=True)
class Webhook:
    form: Literal["json", "slack", "teams"]
    url: str
    headers: dict[str, str] = field(default_factory=dict)
    method: str = "POST"
    checks_certificate: bool = True


def post(message: Message, variable: str, message_id: str) -> None:
    url = os.environ.get(variable, "").strip()
    if not url:
        raise SendError(f"the environment variable {variable} is not set. Put the URL in it.")
    service = None
    with suppress(ValueError):
        service = service_for(url)
    if service is None:
        raise SendError(
            f"{variable} holds no URL that can be used. Copy the webhook's whole address into it."
        )
    if not isinstance(service, Webhook):
        _notify(service, message)
        return
    payload = {"json": _json_payload, "slack": slack_payload, "teams": teams_payload}[service.form](message)
    headers = {"Content-Type": "application/json", "Idempotency-Key": message_id, **service.headers}
    web.request(service.url, as_json(payload), headers, service.method, service.checks_certificate)


def service_for(url: str) -> "Webhook | NotifyBase | None":
    """Return what is behind a URL. A web address of no known service takes JSON."""
    if _TEAMS_CONNECTOR.match(url):
        raise SendError(
            "this is the address of an Office 365 connector, which Microsoft has retired. In Teams, make a "
            "workflow that posts to the channel when a webhook request is received, and use its address."
        )
    parts = urlsplit(url)
    is_web = parts.scheme in ("http", "https")
    if is_web and _SLACK_PATH.fullmatch(parts.path):
        return Webhook("slack", url)
    if is_web and _TEAMS_PATH.fullmatch(parts.path):
        return Webhook("teams", url)
    import apprise

    asset = apprise.AppriseAsset(
        app_id="rimewatch",
        app_desc="rimewatch",
        image_url_mask="",
        image_url_logo="",
        http_redirects=False,
        service_timeout=0,
    )
    with _apprise_log():
        service = apprise.Apprise.instantiate(url, asset=asset)
    if service is None:
        return Webhook("json", url) if is_web else None
    return _as_webhook(service) or service


def _json_payload(message: Message) -> Payload:
    """The keys are those of Apprise's json:// service, and `data`."""
    text = {"title": one_line(message.subject), "message": message.brief}
    return {"version": "1.0", **text, "attachments": [], "type": "info", "data": message.data}


def _as_webhook(service: "NotifyBase") -> Webhook | None:
    """Return the address behind json://, slack:// or workflows://, unless it asks for Apprise's layout."""
    from apprise.plugins.custom_json import NotifyJSON
    from apprise.plugins.slack import NotifySlack, SlackMode
    from apprise.plugins.workflows import NotifyWorkflows

    host, checks = f"{service.host}{f':{service.port}' if service.port else ''}", service.verify_certificate
    if isinstance(service, NotifyJSON) and not service.payload_extras:
        query = f"?{urlencode(service.params)}" if service.params else ""
        url = f"{'https' if service.secure else 'http'}://{host}{service.fullpath}{query}"
        login = web.basic_login(*service.request_auth) if service.request_auth else {}
        return Webhook("json", url, login | service.headers, service.method, checks)
    if isinstance(service, NotifyWorkflows) and not service.template:
        route = "/powerautomate/automations/direct" if service.power_automate else ""
        route += f"/cu/{service.routing_id}" if route and service.routing_id else ""
        query = urlencode({"api-version": service.api_version, "sp": "/triggers/manual/run", "sv": "1.0"})
        url = f"https://{host}{route}/workflows/{service.workflow}/triggers/manual/paths/invoke"
        return Webhook("teams", f"{url}?{query}&sig={service.signature}", checks_certificate=checks)
    is_slack_hook = isinstance(service, NotifySlack) and service.mode == SlackMode.WEBHOOK
    if isinstance(service, NotifySlack) and is_slack_hook and not (service.template or any(service.channels)):
        return Webhook(
            "slack", f"{service.webhook_url}/{service.token_a}/{service.token_b}/{service.token_c}"
        )
    return None


def _notify(service: "NotifyBase", message: Message) -> None:
    import apprise
    from apprise.plugins.custom_json import NotifyJSON

    if isinstance(service, NotifyJSON):
        service.payload_extras["data"] = message.data
    for name in ("socket_connect_timeout", "socket_read_timeout"):
        setattr(service, name, max(getattr(service, name), limits.TIMEOUT_S))
    if service.verify_certificate and (authorities := os.environ.get("SSL_CERT_FILE")):
        # Apprise hands this to `requests`, which takes a file in place of True.
        service.verify_certificate = authorities  # type: ignore[assignment]
    with _apprise_log() as records:
        title = one_line(message.subject)
        if apprise.Apprise(service).notify(message.brief, title, body_format=apprise.NotifyFormat.TEXT):
            return
    # Apprise warns of "a connection error", and says which only at the debug level.
    said = [record.getMessage() for record in records if record.levelno >= logging.WARNING][:1]
    said += [text for record in records if (text := record.getMessage()).startswith("Socket Exception")][:1]
    cause = " ".join(said) or "the service did not accept the message."
    if "Read timed out" in cause:
        raise Unconfirmed(f"{service.service_name} gave no answer in {service.socket_read_timeout:g} s.")
    raise SendError(cause, may_pass=True)


@contextmanager
def _apprise_log() -> Iterator[list[logging.LogRecord]]:
    """Collect what Apprise and urllib3 log, and keep it out of the logs: it names URLs."""
    records: list[logging.LogRecord] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            records.append(record)

    collector = Collector()
    before = {log: (log.propagate, log.level) for log in map(logging.getLogger, ("apprise", "urllib3"))}
    for logger in before:
        logger.addHandler(collector)
        logger.setLevel(logging.DEBUG)
        logger.propagate = False
    try:
        yield records
    finally:
        for logger, (propagated, level) in before.items():
            logger.removeHandler(collector)
            logger.setLevel(level)
            logger.propagate = propagated

"""Hand one message to a mail server, or through Apprise to a chat or a webhook.

Mail goes by smtplib: Apprise makes up the text part from the HTML and hides the server's answer.
"""

import logging
import os
import smtplib
import ssl
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate, make_msgid
from typing import TYPE_CHECKING, Any
from urllib.parse import parse_qsl, quote, unquote, urlsplit

from rimewatch.fleet.settings.delivery import PASSWORD_VARIABLE, DeliverySettings, Recipient
from rimewatch.reports.wording import one_line

if TYPE_CHECKING:
    import apprise

TIMEOUT_S = 20
SMTP_PORTS = {"starttls": 587, "tls": 465, "none": 25}


@dataclass(frozen=True)
class Message:
    """`brief` is for a chat and `data` for a webhook. `pictures` draws PNG files by the names in `html`."""

    subject: str
    brief: str
    text: str
    data: dict[str, Any]
    html: str | None = None
    pictures: Callable[[], dict[str, bytes]] = dict


class SendError(Exception):
    """A message was not accepted. The text holds no secret."""

    def __init__(self, cause: str, may_pass: bool = False) -> None:
        super().__init__(cause)
        self.may_pass = may_pass


def transmit(message: Message, recipient: Recipient, settings: DeliverySettings) -> None:
    try:
        if recipient.email:
            _send_mail(as_mail(message, settings.sender or "", recipient.email), settings)
        else:
            _post(message, recipient.name)
    except SendError as error:
        raise SendError(one_line(without_secrets(str(error), settings)), error.may_pass) from None


def without_secrets(text: str, settings: DeliverySettings) -> str:
    """Hide the password, each URL, and the parts of a URL that may be its token."""
    secrets = {os.environ.get(PASSWORD_VARIABLE, "")}
    for url in (os.environ.get(r.url_env, "").strip() for r in settings.recipients if r.url_env):
        parts = url.translate(str.maketrans("?&=:@", "/////")).split("/")
        secrets |= {url, *(form for part in parts if len(part) >= 8 for form in (part, unquote(part)))}
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = text.replace(secret, "[hidden]")
    return text


def as_mail(message: Message, sender: str, address: str) -> EmailMessage:
    mail = EmailMessage(SMTP.clone(cte_type="7bit"))
    # A name that looks like an encoded word would be decoded, to line breaks perhaps.
    mail["Subject"] = one_line(message.subject).replace("=?", "= ?")
    mail["From"], mail["To"], mail["Date"] = sender, address, formatdate(usegmt=True)
    mail["Message-ID"] = make_msgid(domain=sender.rpartition("@")[2])
    mail["Auto-Submitted"] = "auto-generated"
    mail.set_content(message.text)
    if message.html is not None:
        mail.add_alternative(message.html, subtype="html")
        page = next(part for part in mail.iter_parts() if part.get_content_subtype() == "html")
        assert isinstance(page, EmailMessage)
        for name, png in message.pictures().items():
            page.add_related(
                png, "image", "png", cid=f"<{name}@rimewatch>", filename=f"{name}.png", disposition="inline"
            )
    return mail


def _send_mail(mail: EmailMessage, settings: DeliverySettings) -> None:
    host, port = settings.smtp_host or "", settings.smtp_port or SMTP_PORTS[settings.smtp_security]
    password = os.environ.get(PASSWORD_VARIABLE)
    if settings.smtp_user and not password:
        raise SendError(f"{PASSWORD_VARIABLE} is not set. Put the password of smtp_user in it.")
    if settings.smtp_user and not f"{settings.smtp_user}{password}".isascii():
        raise SendError(f"smtp_user and {PASSWORD_VARIABLE} must be ASCII. Use an application password.")
    server_name = f"the mail server {host}:{port}"
    try:
        if settings.smtp_security == "tls":
            server: smtplib.SMTP = smtplib.SMTP_SSL(
                host, port, timeout=TIMEOUT_S, context=ssl.create_default_context()
            )
        else:
            server = smtplib.SMTP(host, port, timeout=TIMEOUT_S)
        with closing(server):
            if settings.smtp_security == "starttls":
                server.starttls(context=ssl.create_default_context())
            if settings.smtp_user and password:
                server.login(settings.smtp_user, password)
            server.send_message(mail)
            # It is accepted by now. To count a bad farewell as failure would send it twice.
            with suppress(OSError):
                server.quit()
    except smtplib.SMTPRecipientsRefused as error:
        raise _refusal(server_name, *next(iter(error.recipients.values()))) from None
    except smtplib.SMTPResponseException as error:
        raise _refusal(server_name, error.smtp_code, error.smtp_error) from None
    except (OSError, UnicodeError) as error:
        cause = f"{server_name} cannot be used: {error}. Check smtp_host, smtp_port and smtp_security."
        raise SendError(cause, isinstance(error, ConnectionError | smtplib.SMTPServerDisconnected)) from None


def _refusal(server_name: str, code: int, answer: bytes | str) -> SendError:
    text = answer.decode(errors="replace") if isinstance(answer, bytes) else answer
    return SendError(f"{server_name} answered {code} {text}", may_pass=400 <= code < 500)


def service_for(url: str) -> "apprise.NotifyBase | None":
    """Return the service behind a URL. A web address that is not Slack's, Teams' or such takes JSON."""
    import apprise

    asset = apprise.AppriseAsset(
        app_id="rimewatch", app_desc="rimewatch", image_url_mask="", image_url_logo=""
    )
    with _apprise_warnings():
        service = apprise.Apprise.instantiate(url, asset=asset)
        if service is None and url.startswith(("http://", "https://")):
            parts = urlsplit(url)
            # Apprise passes on only the query keys that start with a dash.
            pairs = parse_qsl(parts.query, keep_blank_values=True)
            query = "&".join(f"-{quote(key, safe='')}={quote(value, safe='')}" for key, value in pairs)
            address = parts._replace(scheme=parts.scheme.replace("http", "json"), query=query).geturl()
            service = apprise.Apprise.instantiate(address, asset=asset)
    return service


def _post(message: Message, variable: str) -> None:
    import apprise
    from apprise.plugins.custom_json import NotifyJSON
    from apprise.plugins.workflows import NotifyWorkflows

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
    if isinstance(service, NotifyJSON):
        service.payload_extras["data"] = message.data
    # Teams reads the text as Markdown, in which only an empty line breaks a line.
    is_teams = isinstance(service, NotifyWorkflows)
    body = "\n\n".join(filter(None, message.brief.splitlines())) if is_teams else message.brief
    with _apprise_warnings() as warnings:
        title = one_line(message.subject)
        accepted = apprise.Apprise(service).notify(body, title, body_format=apprise.NotifyFormat.TEXT)
    if not accepted:
        raise SendError(warnings[0] if warnings else "the service did not accept the message.", may_pass=True)


@contextmanager
def _apprise_warnings() -> Iterator[list[str]]:
    """Collect Apprise's warnings, and keep all that it and urllib3 log out of the logs: they name URLs."""
    warnings: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            warnings.append(record.getMessage())

    collector = Collector(logging.WARNING)
    loggers = {logger: logger.propagate for logger in map(logging.getLogger, ("apprise", "urllib3"))}
    for logger in loggers:
        logger.addHandler(collector)
        logger.propagate = False
    try:
        yield warnings
    finally:
        for logger, propagated in loggers.items():
            logger.removeHandler(collector)
            logger.propagate = propagated

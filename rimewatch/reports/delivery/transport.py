"""Send one message by its recipient's channel, within a time limit and with no secret in any error."""

import os
import queue
import threading
from collections.abc import Callable, Iterable
from functools import partial
from urllib.parse import quote_plus, unquote

from rimewatch.fleet.settings.delivery import (
    CLIENT_SECRET_VARIABLE,
    PASSWORD_VARIABLE,
    DeliverySettings,
    Recipient,
)
from rimewatch.reports.delivery.channels import web
from rimewatch.reports.delivery.channels.mail import MailServer, as_mail
from rimewatch.reports.delivery.channels.message import Message, SendError, Unconfirmed
from rimewatch.reports.delivery.channels.webhooks import post
from rimewatch.reports.wording import one_line

# A socket's limit is for each read, so a server that answers by the byte would never reach it.
LONGEST_SEND_S = 180.0


class Transport:
    def __init__(self, settings: DeliverySettings) -> None:
        self.settings, self._mail_server = settings, MailServer(settings)

    def transmit(self, message: Message, recipient: Recipient, message_id: str) -> None:
        """Raise a SendError unless the message was accepted. A receiver may drop a repeated `message_id`."""
        if recipient.email:
            mail = as_mail(message, self.settings.sender or "", recipient.email, message_id)
            send = partial(self._mail_server.send, mail, recipient.email)
        else:
            send = partial(post, message, recipient.name, message_id)
        _guarded(send, self.settings.url_variables)


def call_heartbeat(variable: str) -> None:
    """Fetch the address in this environment variable, or raise a SendError."""
    if not (url := os.environ.get(variable, "").strip()):
        raise SendError(f"the environment variable {variable} is not set. Put the URL in it.")
    _guarded(partial(web.request, url), [variable])


def without_secrets(text: str, url_variables: Iterable[str]) -> str:
    """Hide the password, the client secret, each URL, and the parts of a URL that may be its token."""
    secrets = {os.environ.get(name, "") for name in (PASSWORD_VARIABLE, CLIENT_SECRET_VARIABLE)}
    secrets |= set(map(quote_plus, secrets))
    for url in (os.environ.get(name, "").strip() for name in url_variables):
        parts = url.translate(str.maketrans("?&=:@", "/////")).split("/")
        secrets |= {url, *(form for part in parts if len(part) >= 8 for form in (part, unquote(part)))}
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = text.replace(secret, "[hidden]")
    return text


def _guarded(send: Callable[[], object], url_variables: Iterable[str]) -> None:
    outcome: queue.Queue[Exception | None] = queue.Queue()

    def work() -> None:
        try:
            send()
            outcome.put(None)
        except Exception as error:
            outcome.put(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        error = outcome.get(timeout=LONGEST_SEND_S)
    except queue.Empty:
        raise Unconfirmed(f"the server had not finished after {LONGEST_SEND_S:g} s.") from None
    if error is not None:
        # Whatever goes wrong with one recipient must not keep the others from their messages.
        failure = error if isinstance(error, SendError) else SendError(f"{type(error).__name__}: {error}")
        failure.args = (one_line(without_secrets(str(failure), url_variables)),)
        raise failure from None

"""One HTTP request, with failures that say what happened and whether the server got it.

urllib is used because it tells a failure to send from a failure to hear back, and reads SSL_CERT_FILE.
"""

import os
import ssl
import urllib.request
from base64 import b64encode
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http.client import HTTPException, HTTPResponse, InvalidURL
from string import punctuation
from urllib.error import URLError
from urllib.parse import quote, unquote, urlsplit

from rimewatch.reports.delivery.channels import message
from rimewatch.reports.delivery.channels.message import Busy, SendError, Unconfirmed, Unreachable, clipped

MOST_ANSWER_BYTES = 64_000
LONGEST_RETRY_AFTER_S = 24 * 3600
UNUSABLE = "that is no address that can be used. Copy the whole of it, from https:// on."


def tls_context() -> ssl.SSLContext:
    """Trust the system's authorities or those in SSL_CERT_FILE, and those that `requests` would trust."""
    import certifi

    context = ssl.create_default_context()
    with suppress(OSError):
        bundle = os.environ.get("REQUESTS_CA_BUNDLE") or os.environ.get("CURL_CA_BUNDLE")
        context.load_verify_locations(bundle or certifi.where())
    return context


def unreachable(name: str, error: object, remedy: str) -> Unreachable:
    if isinstance(error, ssl.SSLCertVerificationError):
        remedy = "If a private authority signed its certificate, name that authority's file in SSL_CERT_FILE."
    may_pass = isinstance(error, ConnectionError)
    return Unreachable(f"{name} cannot be used: {str(error).rstrip('.')}. {remedy}", may_pass)


def request(
    url: str,
    body: bytes | None = None,
    headers: Mapping[str, str] | None = None,
    method: str | None = None,
    checks_certificate: bool = True,
) -> bytes:
    """Return the answer if it is a success. A redirect is none: following it would drop the body."""
    try:
        prepared = _prepared(url, body, headers or {}, method)
        name = f"the server {prepared.host}"
        response = _opener(prepared.type, checks_certificate).open(prepared, timeout=message.TIMEOUT_S)
    except URLError as error:
        raise unreachable(name, error.reason, "Check the address, the network and any proxy.") from None
    except (ValueError, InvalidURL):
        raise SendError(UNUSABLE) from None
    except TimeoutError:
        raise Unconfirmed(f"{name} gave no answer in {message.TIMEOUT_S:g} s.") from None
    except (OSError, HTTPException) as error:
        raise SendError(f"{name} broke off: {error!r}.", may_pass=True) from None
    answer = b""
    # The status has settled the matter, whatever becomes of the rest.
    with response, suppress(OSError, HTTPException):
        answer = response.read(MOST_ANSWER_BYTES)
    if not 200 <= response.status < 300:
        raise _refusal(name, response, answer)
    return answer


def retry_after_s(header: str | None, now: datetime) -> float | None:
    """Read Retry-After, which is a number of seconds or a date (RFC 9110, section 10.2.3)."""
    text = (header or "").strip()
    try:
        if text.replace(".", "", 1).isdecimal():
            seconds = float(text)
        else:
            until = parsedate_to_datetime(text)
            seconds = (until.replace(tzinfo=until.tzinfo or UTC) - now).total_seconds()
    except (ValueError, OverflowError):
        return None
    return min(max(seconds, 0), LONGEST_RETRY_AFTER_S)


def basic_login(user: str, password: str) -> dict[str, str]:
    return {"Authorization": f"Basic {b64encode(f'{user}:{password}'.encode()).decode()}"}


def _prepared(
    url: str, body: bytes | None, headers: Mapping[str, str], method: str | None
) -> urllib.request.Request:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError
    login = basic_login(unquote(parts.username), unquote(parts.password or "")) if parts.username else {}
    bare = parts._replace(
        netloc=parts.netloc.rpartition("@")[2],
        path=quote(parts.path, punctuation),
        query=quote(parts.query, punctuation),
    )
    all_headers = {"User-Agent": "rimewatch", **login, **headers}
    return urllib.request.Request(bare.geturl(), body, all_headers, method=method)


def _opener(scheme: str, checks_certificate: bool) -> urllib.request.OpenerDirector:
    """Return an opener that uses the environment's proxy, and hands back every answer as it is."""
    opener = urllib.request.OpenerDirector()
    opener.add_handler(urllib.request.ProxyHandler())
    opener.add_handler(urllib.request.HTTPHandler())
    opener.add_handler(urllib.request.UnknownHandler())
    context = tls_context() if scheme == "https" else None
    if context and not checks_certificate:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    opener.add_handler(urllib.request.HTTPSHandler(context=context))
    return opener


def _refusal(name: str, response: HTTPResponse, answer: bytes) -> SendError:
    code = response.status
    cause = f"{name} answered {code} {response.reason}".strip()
    if 300 <= code < 400:
        return SendError(f"{cause}. Redirects are not followed: give the address that it leads to.")
    said = " ".join(answer.decode(errors="replace").split())
    cause += f": {clipped(said, 300)}" if said and not said.startswith("<") else "."
    may_pass = code in (408, 425, 429) or code >= 500
    wait_s = retry_after_s(response.headers["Retry-After"], datetime.now(UTC))
    return Busy(cause, wait_s) if may_pass and wait_s else SendError(cause, may_pass)

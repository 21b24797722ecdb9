"""A message, and the ways in which sending it can fail."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

# The longest silence of a server. Mail filters and workflows often take many seconds to answer.
TIMEOUT_S = 30.0


@dataclass(frozen=True)
class Message:
    """`brief` is for a chat and `data` for a webhook. `pictures` draws PNG files by the names in `html`.

    `links` gives a label for each address in `brief`, for chats that can show one.
    """

    subject: str
    brief: str
    text: str
    data: dict[str, Any]
    html: str | None = None
    pictures: Callable[[], dict[str, bytes]] = dict
    links: dict[str, str] = field(default_factory=dict)


class SendError(Exception):
    """A message was not accepted. `may_pass` says that it is worth another try in a moment."""

    def __init__(self, cause: str, may_pass: bool = False) -> None:
        super().__init__(cause)
        self.may_pass = may_pass


class Unreachable(SendError):
    """No server answers, so the other messages for it need not wait to find that out."""


class LoginRefused(SendError):
    """The credentials were turned down. To offer them again and again can lock the account."""


class Busy(SendError):
    """The server asked to be left alone for a time."""

    def __init__(self, cause: str, wait_s: float) -> None:
        super().__init__(cause, may_pass=wait_s <= TIMEOUT_S)
        self.wait_s = wait_s


class Unconfirmed(SendError):
    """The server has the whole message and has not answered. Another try would probably be a duplicate."""


def clipped(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"

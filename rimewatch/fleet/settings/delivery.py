"""[delivery]: who receives the summary."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from rimewatch.fleet.settings.section import Section

PASSWORD_VARIABLE = "RIMEWATCH_SMTP_PASSWORD"
Kind = Literal["summary", "icing", "failure"]


def _one_address(text: str) -> str:
    if not re.fullmatch(r"[\w.!#$%&'*+/=?^`{|}~-]+@[\w-]+(\.[\w-]+)*", text, re.ASCII):
        raise ValueError('expected one address such as "ops@example.com"')
    return text


def _web_address(text: str) -> str:
    if not re.fullmatch(r"https?://\S+", text):
        raise ValueError("expected an address that starts with https:// or http://")
    return text.rstrip("/") + "/"


Address = Annotated[str, AfterValidator(_one_address)]


class Recipient(Section):
    """One mailbox, channel or webhook."""

    email: Address | None = Field(None, description="A mail address. Give this or url_env.")
    url_env: str | None = Field(
        None, description="Name of the environment variable that holds a Slack, Teams or webhook URL."
    )
    sites: tuple[str, ...] = Field((), description="The ids of the sites to report on. Default: all.")
    send: tuple[Kind, ...] = Field(
        ("summary",), description="What to send: the daily summary, and alerts of icing or a run's failure."
    )

    @property
    def name(self) -> str:
        return self.email or self.url_env or ""

    @model_validator(mode="after")
    def _has_one_destination(self) -> Self:
        # Checked here and not on the field, whose errors repeat the value: it may be the secret itself.
        if (self.email is None) == (self.url_env is None):
            raise ValueError("expected either email or url_env")
        if self.url_env is not None and not re.fullmatch(r"[A-Za-z_]\w*", self.url_env, re.ASCII):
            raise ValueError("expected url_env to name an environment variable; the URL goes in that")
        return self


class DeliverySettings(Section):
    """Who gets summaries and alerts, and by which mail server."""

    recipients: tuple[Recipient, ...] = Field((), alias="recipient")
    sender: Address | None = Field(None, description="The address that mail comes from.")
    smtp_host: str | None = Field(None, pattern=r"^[\w.:-]+$", description="The mail server.")
    smtp_port: int | None = Field(
        None, ge=1, le=65535, description="Default: 587 for starttls, 465 for tls and 25 for none."
    )
    smtp_security: Literal["starttls", "tls", "none"] = Field(
        "starttls", description="How the connection to the mail server is encrypted."
    )
    smtp_user: str | None = Field(
        None, description=f"The login. Its password is read from the variable {PASSWORD_VARIABLE}."
    )
    reports_url: Annotated[str, AfterValidator(_web_address)] | None = Field(
        None, description="Where you serve the reports folder. With it, messages link to the pages."
    )
    season_start_month: int = Field(7, ge=1, le=12, description="The month in which season to date restarts.")

    @model_validator(mode="after")
    def _mail_has_a_server(self) -> Self:
        if any(r.email for r in self.recipients) and not (self.smtp_host and self.sender):
            raise ValueError("expected smtp_host and sender, since a recipient has an email")
        return self

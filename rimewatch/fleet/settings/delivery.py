"""[delivery]: who receives the summary."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from rimewatch.fleet.settings.section import Section

PASSWORD_VARIABLE = "RIMEWATCH_SMTP_PASSWORD"
CLIENT_SECRET_VARIABLE = "RIMEWATCH_SMTP_CLIENT_SECRET"
Kind = Literal["summary", "icing", "failure", "monthly", "outlook"]


def _one_address(text: str) -> str:
    if not re.fullmatch(r"[\w.!#$%&'*+/=?^`{|}~-]+@[\w-]+(\.[\w-]+)*", text, re.ASCII):
        raise ValueError('expected one address such as "ops@example.com"')
    return text


def _web_address(text: str) -> str:
    if not re.fullmatch(r"https?://\S+", text):
        raise ValueError("expected an address that starts with https:// or http://")
    return text.rstrip("/") + "/"


def _private_address(text: str) -> str:
    if not re.fullmatch(r"https://\S+|http://(localhost|127\.0\.0\.1|\[::1\])(:\d+)?/\S*", text):
        raise ValueError("expected an address that starts with https://, since the secret is sent to it")
    return text


def check_names_a_variable(key: str, value: str | None) -> None:
    """Call this for the section and not the field, whose errors repeat the value: it may be the secret."""
    if value is not None and not re.fullmatch(r"[A-Za-z_]\w*", value, re.ASCII):
        raise ValueError(f"expected {key} to name an environment variable; the URL goes in that")


Address = Annotated[str, AfterValidator(_one_address)]


class Recipient(Section):
    """One mailbox, channel or webhook."""

    email: Address | None = Field(None, description="A mail address. Give this or url_env.")
    url_env: str | None = Field(
        None, description="Name of the environment variable that holds a Slack, Teams or webhook URL."
    )
    sites: tuple[str, ...] = Field((), description="The ids of the sites to report on. Default: all.")
    send: tuple[Kind, ...] = Field(
        ("summary",),
        description="The daily summary, the monthly report, and alerts of icing, failure or the outlook.",
    )

    @property
    def name(self) -> str:
        return self.email or self.url_env or ""

    @model_validator(mode="after")
    def _has_one_destination(self) -> Self:
        if (self.email is None) == (self.url_env is None):
            raise ValueError("expected either email or url_env")
        check_names_a_variable("url_env", self.url_env)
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
    oauth_token_url: Annotated[str, AfterValidator(_private_address)] | None = Field(
        None, description="Where to get an OAuth 2 token. With it, the login uses that and no password."
    )
    oauth_client_id: str | None = Field(
        None, description=f"The application's id. Its secret is read from {CLIENT_SECRET_VARIABLE}."
    )
    oauth_scope: str = Field(
        "https://outlook.office365.com/.default", description="The token's scope. This is Microsoft 365's."
    )
    reports_url: Annotated[str, AfterValidator(_web_address)] | None = Field(
        None, description="Where you serve the reports folder. With it, messages link to the pages."
    )
    outlook_alert_probability: float = Field(
        0.5, gt=0, le=1, description="The chance of an icing loss from which the outlook is sent as an alert."
    )
    season_start_month: int | None = Field(
        None,
        ge=1,
        le=12,
        description="For sites that set none. Default: 7, or 1 where the turbines are south of the equator.",
    )

    @property
    def url_variables(self) -> list[str]:
        return [recipient.url_env for recipient in self.recipients if recipient.url_env]

    @property
    def warnings(self) -> list[str]:
        """What is allowed, and unwise."""
        logs_in = (self.smtp_user or self.oauth_token_url) and any(r.email for r in self.recipients)
        if not logs_in or self.smtp_security != "none":
            return []
        return [
            f'With smtp_security = "none" the {"token" if self.oauth_token_url else "password"} is sent '
            f'to {self.smtp_host} in clear text. Use "starttls" or "tls", or a relay that needs no login.'
        ]

    @model_validator(mode="after")
    def _oauth_is_whole(self) -> Self:
        if (self.oauth_token_url is None) != (self.oauth_client_id is None):
            raise ValueError("expected both oauth_token_url and oauth_client_id, or neither")
        return self

    @model_validator(mode="after")
    def _mail_has_a_server(self) -> Self:
        if any(r.email for r in self.recipients) and not (self.smtp_host and self.sender):
            raise ValueError("expected smtp_host and sender, since a recipient has an email")
        return self

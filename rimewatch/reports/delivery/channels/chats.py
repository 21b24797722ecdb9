"""A message in the forms that Slack and Teams document."""

import json
from html import escape
from typing import Any

from rimewatch.reports.delivery.channels.message import Message, clipped
from rimewatch.reports.wording import one_line

Payload = dict[str, Any]

# The limits of Slack's Block Kit.
SLACK_HEADER_CHARACTERS = 150
SLACK_SECTION_CHARACTERS = 3000
SLACK_BLOCKS = 50
# Teams takes 28 KB. The rest is left for what the workflow adds.
TEAMS_BYTES = 26_000
LONGEST_LINE = 2000
LONGEST_SUBJECT = 500
CUT_SHORT = "The rest does not fit in a chat message."


def as_json(payload: Payload) -> bytes:
    return json.dumps(payload, ensure_ascii=False, separators=(",", ":")).encode(errors="replace")


def slack_payload(message: Message) -> Payload:
    """Notifications show the top-level text. The blocks are plain text, so a name is never markup."""
    subject, lines = clipped(one_line(message.subject), LONGEST_SUBJECT), _lines(message)
    header = _for_slack(subject, SLACK_HEADER_CHARACTERS)
    if header != escape(subject, quote=False):
        lines = [subject, "", *lines]
    links = [
        f"<{escape(url, quote=False).replace('|', '%7C')}|{_for_slack(label, 200)}>"
        for url, label in message.links.items()
    ]
    texts = _in_sections([_for_slack(line, SLACK_SECTION_CHARACTERS) for line in lines])
    linked = _in_sections([link for link in links if len(link) <= SLACK_SECTION_CHARACTERS])
    room = SLACK_BLOCKS - 1 - len(linked)
    texts = texts if len(texts) <= room else [*texts[: room - 1], CUT_SHORT]
    return {
        "text": escape(subject, quote=False),
        "mrkdwn": False,
        "blocks": [
            {"type": "header", "text": _plain(header)},
            *({"type": "section", "text": _plain(text)} for text in texts),
            *({"type": "section", "text": {"type": "mrkdwn", "text": t, "verbatim": True}} for t in linked),
        ],
    }


def teams_payload(message: Message) -> Payload:
    """An Adaptive Card. Its text runs always wrap and are not read as Markdown, so they need no escapes."""
    subject = clipped(one_line(message.subject), LONGEST_SUBJECT)
    lines, links = [clipped(line, LONGEST_LINE) for line in _lines(message)], list(message.links.items())
    payload = _teams_message(subject, lines, links)
    while len(as_json(payload)) > TEAMS_BYTES:
        lines, links = (lines[: len(lines) * 3 // 4], links) if lines else (lines, links[:-1])
        payload = _teams_message(subject, [*lines, "", CUT_SHORT], links)
    return payload


def _teams_message(subject: str, lines: list[str], links: list[tuple[str, str]]) -> Payload:
    def paragraph(text: str, spacing: str, **style: str) -> Payload:
        run = {"type": "TextRun", "text": text, **style}
        return {"type": "RichTextBlock", "spacing": spacing, "inlines": [run]}

    body = [paragraph(subject, "None", size="Medium", weight="Bolder")]
    body += [
        paragraph(line, "None" if before else "Default")
        for before, line in zip(["", *lines], lines, strict=False)
        if line
    ]
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.4",
        "fallbackText": subject,
        "msteams": {"width": "Full"},
        "body": body,
        "actions": [{"type": "Action.OpenUrl", "title": label, "url": url} for url, label in links],
    }
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None}
    return {"type": "message", "attachments": [attachment | {"content": card}]}


def _lines(message: Message) -> list[str]:
    """Return the brief text without its addresses, which become links."""
    text = message.brief
    for url in message.links:
        text = text.replace(url, "")
    return [one_line(line).strip() for line in text.strip().splitlines()]


def _plain(text: str) -> Payload:
    return {"type": "plain_text", "text": text, "emoji": False}


def _for_slack(text: str, most: int) -> str:
    """Escape Slack's three control characters, and cut the text between characters, not inside an escape."""
    escaped = escape(text, quote=False)
    if len(escaped) <= most:
        return escaped
    head = escaped[: most - 1]
    return (head.rpartition("&")[0] if head.rfind("&") > head.rfind(";") else head) + "…"


def _in_sections(lines: list[str]) -> list[str]:
    sections: list[str] = []
    for line in lines:
        if sections and len(sections[-1]) + len(line) < SLACK_SECTION_CHARACTERS:
            sections[-1] += f"\n{line}"
        else:
            sections.append(line)
    return [text.strip() for text in sections if text.strip()]

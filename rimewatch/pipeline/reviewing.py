"""Turn what a person decides about events into rows of reviews.csv."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import polars as pl

from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.signals import NO_LOSS
from rimewatch.models.losses.reviews import LASTING, Row, Span, span_of, without
from rimewatch.readers.reviews.review_file import FILE_NAME, Review

CONFIRM = "confirm"


@dataclass(frozen=True)
class Decision:
    """`cause` may also be CONFIRM. The ends are given only to move an event's, or to name a span."""

    cause: str | None = None
    category: str | None = None
    comment: str | None = None
    start_utc: datetime | None = None
    end_utc: datetime | None = None


def on_event(event: Row, site_events: pl.DataFrame, decision: Decision) -> list[Review]:
    """Other events inside its span keep their causes, and what the new ends cut off is no loss."""
    old, is_lasting = span_of(event), event["cause"] == LASTING
    new = decision.start_utc or old[0], decision.end_utc or old[1]
    cause = (
        event["cause"] if decision.cause == CONFIRM or (new != old and not decision.cause) else decision.cause
    )
    others = site_events.filter(
        pl.col("event_id") != event["event_id"], pl.col("cause") != LASTING, turbine_id=event["turbine_id"]
    )
    inside = [
        span for span in others.select("start_utc", "end_utc").rows() if old[0] < span[0] < span[1] < old[1]
    ]

    def rows(span: Span, cause: str | None, said: Decision) -> list[Review]:
        spares = is_lasting and cause in (LASTING, NO_LOSS)
        parts = list(without(span, inside)) if cause and not spares else []
        return [
            Review(event["turbine_id"], *part, cause, said.category, said.comment, spares_events=spares)
            for part in parts or [span]
        ]

    cut_off = [row for span in without(old, [new]) for row in rows(span, NO_LOSS, Decision())]
    return cut_off + rows(new, cause, decision)


def on_span(turbine_ids: Sequence[str], decision: Decision) -> list[Review]:
    if not (decision.start_utc and decision.end_utc) or decision.cause == CONFIRM:
        raise RimewatchError("With no event, a review needs a start, an end, and a cause or a comment.")
    span, said = (decision.start_utc, decision.end_utc), (decision.cause, decision.category, decision.comment)
    return [Review(name, *span, *said, spares_events=decision.cause == LASTING) for name in turbine_ids]


def undoing(review_id: str, reviews: Sequence[Review], comment: str | None = None) -> list[Review]:
    rows = [review for review in reviews if review.review_id == review_id]
    if not rows:
        raise RimewatchError(
            f"{FILE_NAME} has no review {review_id[:40]!r}. Give the review_id of a row in it."
        )
    if all(row.is_undone for row in rows):
        raise RimewatchError(f"The review {review_id} has been undone already.")
    blank = {"cause": None, "category": None, "spares_events": False}
    return [replace(row, **blank, comment=comment, undoes=review_id) for row in rows]  # type: ignore[arg-type]

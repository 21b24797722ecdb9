"""Save what a page sends."""

from dataclasses import replace

from rimewatch.fleet.errors import RimewatchError
from rimewatch.pipeline.reviewing import Decision, on_event, on_span, undoing
from rimewatch.readers.reviews.appending import append_reviews
from rimewatch.readers.reviews.review_file import read_reviews
from rimewatch.web.books import Books
from rimewatch.web.queries import Saving, in_utc


def save(books: Books, sent: Saving, user: str | None) -> str:
    """Return the new review's id. The ends move the first event, and name the span on the turbines."""

    def decision(turbine_id: str) -> Decision:
        zone = books.turbines_site(turbine_id).site.timezone
        start, end = (time and in_utc(time, zone) for time in (sent.start, sent.end))
        return Decision(sent.cause or None, sent.category or None, sent.comment, start, end)

    rows = undoing(sent.undo, read_reviews(books.folder, books.fleet).reviews) if sent.undo else []
    events = [books.event(event_id) for event_id in sent.events]
    for event in events:
        said = decision(event["turbine_id"])
        said = said if event is events[0] else replace(said, start_utc=None, end_utc=None)
        rows += on_event(event, books.site_of[event["turbine_id"]].events, said)
    for turbine_id in sent.turbines:
        rows += on_span([turbine_id], decision(turbine_id))
    if not rows:
        raise RimewatchError("Nothing is chosen. Tick an event or a turbine first.")
    return append_reviews(books.folder, books.fleet, rows, user or sent.author)

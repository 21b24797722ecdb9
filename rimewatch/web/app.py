"""The app's addresses. All that it does not answer itself is looked for in the reports folder."""

import threading
from collections.abc import Callable
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

import jinja2
from markupsafe import Markup
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Scope

from rimewatch.fleet.categories import CATEGORIES
from rimewatch.fleet.errors import RimewatchError
from rimewatch.reports.figures.site_data import Row
from rimewatch.reports.pages.rendering import TEMPLATES, ReportsFolder, environment
from rimewatch.web.access import Access, Gate
from rimewatch.web.books import Books, NotFoundError
from rimewatch.web.event_lists import as_csv, chosen, listing
from rimewatch.web.event_view import event_view
from rimewatch.web.queries import EventFilter, Look, Saving, SiteSpan
from rimewatch.web.runs import Runs
from rimewatch.web.saving import save
from rimewatch.web.site_view import site_view

HERE = Path(__file__).parent
MOST_HISTORY = 300
Asked = dict[str, str]


def build_app(folder: Path, access: Access) -> ASGIApp:
    desk = Desk(folder)
    plotly = str(files("plotly") / "package_data" / "plotly.min.js")
    routes = [
        desk.page("/", "events.html", lambda books, asked: listing(books, EventFilter(**asked), True)),
        desk.page(
            "/review/events", "events.html", lambda books, asked: listing(books, EventFilter(**asked), False)
        ),
        desk.page("/review/event", "look.html", lambda books, asked: event_view(books, Look(**asked))),
        desk.page("/review/site", "site.html", lambda books, asked: site_view(books, SiteSpan(**asked))),
        desk.page("/review/history", "history.html", _history),
        Route("/review/events.csv", desk.download),
        Route("/review/state", desk.state),
        Route("/review/save", desk.save, methods=["POST"]),
        Route("/review/run", desk.run, methods=["POST"]),
        Route("/review/plotly.js", lambda _: FileResponse(plotly)),
        Mount("/review/static", StaticFiles(directory=HERE / "static")),
        Mount("/", _Reports(directory=desk.reports.root, check_dir=False)),
    ]
    return Gate(
        Starlette(
            routes=routes, exception_handlers={RimewatchError: desk.explain, ValidationError: desk.explain}
        ),
        access,
    )


def _history(books: Books, _: Any) -> dict[str, Any]:
    reviews = books.review_file().reviews
    return {"reviews": [asdict(review) for review in reviews[::-1][:MOST_HISTORY]], "count": len(reviews)}


class _Reports(StaticFiles):
    """Serves no hidden file, and no link that leads out of the folder. Pages get a way back to the app."""

    async def check_config(self) -> None:
        """The folder comes with the first run."""

    async def get_response(self, path: str, scope: Scope) -> Response:
        if any(part.startswith(".") for part in Path(path).parts):
            raise HTTPException(404)
        response = await super().get_response(path, scope)
        if isinstance(response, FileResponse) and path.endswith(".html"):
            page = await run_in_threadpool(Path(response.path).read_bytes)
            return HTMLResponse(
                page.replace(b"</b>", b'</b><a href="/">Review</a>', 1) if b"<nav><b>" in page else page
            )
        return response


class Desk:
    """Answers requests from the latest books, one at a time, since they share what has been read."""

    def __init__(self, folder: Path) -> None:
        self.reports, self.runs = ReportsFolder(folder), Runs(folder)
        self._books, self._lock = Books(folder), threading.Lock()
        self._templates = environment().overlay(
            loader=jinja2.FileSystemLoader([HERE / "templates", TEMPLATES])
        )

    def page(self, path: str, template: str, view: Callable[[Books, Any], dict[str, Any]]) -> Route:
        def endpoint(request: Request) -> Response:
            with self._lock:
                books = self._refreshed()
                pending = books.pending()
                values = view(books, _asked(request)) | {
                    "books": books,
                    "pending": {review.review_id for review in pending},
                    "problems": books.review_file().problems,
                    "runs": self.runs,
                }
                return HTMLResponse(self._render(template, request, values))

        return Route(path, endpoint)

    def download(self, request: Request) -> Response:
        with self._lock:
            content = as_csv(chosen(self._refreshed(), EventFilter.model_validate(_asked(request))))
        return Response(
            content, 200, {"Content-Disposition": 'attachment; filename="events.csv"'}, "text/csv"
        )

    def state(self, _: Request) -> Response:
        with self._lock:
            # In this order, a run that has just ended is never taken for one that applied nothing.
            is_running = self.runs.is_running
            pending = {review.review_id for review in self._refreshed().pending()}
        return JSONResponse({"pending": len(pending), "is_running": is_running, "failure": self.runs.failure})

    async def save(self, request: Request) -> Response:
        sent = Saving.model_validate_json(await request.body())

        def saved() -> str:
            with self._lock:
                return save(self._refreshed(), sent, request.scope["user"])

        review_id = await run_in_threadpool(saved)
        self.runs.ask()
        return JSONResponse({"review_id": review_id})

    def run(self, _: Request) -> Response:
        self.runs.ask()
        return JSONResponse({})

    def explain(self, request: Request, error: Exception) -> Response:
        text, status = str(error), 404 if isinstance(error, NotFoundError) else 400
        if isinstance(error, ValidationError):
            text = " ".join(
                f"{'.'.join(map(str, each['loc']))}: {each['msg']}." for each in error.errors()[:3]
            )
        if request.method == "POST":
            return JSONResponse({"error": text}, status)
        return HTMLResponse(self._render("error.html", request, {"text": text}), status)

    def _refreshed(self) -> Books:
        self._books = self._books.refreshed()
        return self._books

    def _render(self, template: str, request: Request, values: dict[str, Any]) -> str:
        def link(path: str, text: str, sure: bool = False) -> str:
            return (
                Markup('<a href="/{}">{}</a>').format(path, text) if sure or self.reports.has(path) else text
            )

        def here(path: str = request.url.path, **changed: Any) -> str:
            return (
                f"{path}?{urlencode({k: v for k, v in (_asked(request) | changed).items() if v is not None})}"
            )

        helpers = {
            "link": link,
            "here": here,
            "look": _look,
            "for_input": _for_input,
            "CATEGORIES": CATEGORIES,
        }
        return self._templates.get_template(template).render(
            made_of="", user=request.scope["user"], **helpers, **values
        )


def _asked(request: Request) -> Asked:
    return {name: value for name, value in request.query_params.items() if value}


def _look(span: Row) -> str:
    """Return the address of an event, or of a turbine's span."""
    times = {name: f"{span[f'{name}_utc'].astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}" for name in ("start", "end")}
    return (
        f"/review/event?{urlencode({'turbine': span['turbine_id'], **times, 'id': span.get('event_id', '')})}"
    )


def _for_input(time: datetime, timezone: str) -> str:
    return f"{time.astimezone(ZoneInfo(timezone)):%Y-%m-%dT%H:%M}"

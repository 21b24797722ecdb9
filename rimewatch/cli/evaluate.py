"""`rimewatch evaluate`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.signals import CAUSES

_MILD_ALARMS = """
    SELECT count(*) FILTER (mild_alarm), coalesce(sum(period_minutes), 0) / 60 / 8766
    FROM scores JOIN intervals USING (site_id, turbine_id, time_utc) JOIN sites USING (site_id)
    WHERE deficit_statistic IS NOT NULL AND (mild_alarm OR temperature_c >= ?)
"""
_REVIEWED = """
    SELECT intervals.*, time_utc + to_minutes(period_minutes) AS end_utc
    FROM intervals JOIN sites USING (site_id) WHERE review_id IS NOT NULL
"""


class Layout(StrEnum):
    TABLE = "table"
    JSON = "json"


def evaluate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The fleet folder, after a run.")],
    episodes: Annotated[
        Path | None,
        typer.Argument(
            help="A table with turbine_id, start_utc and end_utc, and optionally cause and loss_kwh. "
            "Default: truth.csv in the folder, if there is one."
        ),
    ] = None,
    layout: Annotated[Layout, typer.Option("--format", help="How to print the figures.")] = Layout.TABLE,
) -> None:
    """Score the events against known episodes and reviews, and report the false alarms in mild weather."""
    import polars as pl

    from rimewatch.fleet.config import load_fleet
    from rimewatch.models.comparison.evaluation import score_against_reviews, score_events
    from rimewatch.readers.known_episodes import read_known_episodes
    from rimewatch.warehouse.catalog import connect

    fleet = load_fleet(folder)
    with connect(folder) as connection:

        def rows(query: str) -> pl.DataFrame:
            return connection.sql(query).pl().with_columns(pl.col(pl.Datetime).dt.replace_time_zone("UTC"))

        events, spans, reviewed = rows("FROM events"), rows("FROM reviewed_spans"), {}
        if spans.height:
            reviewed["reviews"] = score_against_reviews(spans, rows(_REVIEWED), rows("FROM model_events"))
        [(alarms, years)] = connection.execute(_MILD_ALARMS, [fleet.analysis.icing_below_c]).fetchall()
    figures: dict[str, Any] = {}
    if episodes or (folder / "truth.csv").exists():
        path = episodes or folder / "truth.csv"
        known = read_known_episodes(path)
        if strangers := sorted(set(known["turbine_id"]) - {turbine.id for turbine in fleet.turbines}):
            raise RimewatchError(
                f"{path} names {', '.join(strangers[:8])}. Use the turbine ids of fleet.toml."
            )
        figures = score_events(known, events)
    mild = {
        "alarms": alarms,
        "turbine_years": round(years, 2),
        "alarms_per_turbine_year": round(alarms / years, 1) if years else None,
        "setting": fleet.analysis.false_alarms_per_turbine_year,
    }
    if layout is Layout.JSON:
        print(json.dumps({**figures, **reviewed, "mild_weather": mild}, indent=2))
    else:
        _print_table(figures, reviewed.get("reviews"), mild)


def _print_figures(figures: dict[str, Any]) -> None:
    from rimewatch.models.comparison.evaluation import FIGURES

    print(" " * 18, *(f"{cause:>{max(len(cause), 8)}}" for cause in figures), sep="  ")
    for name in (name for name in FIGURES if all(name in each for each in figures.values()) and figures):
        cells = (f"{'-' if f[name] is None else f[name]:>{max(len(c), 8)}}" for c, f in figures.items())
        print(f"{name:18}", *cells, FIGURES[name], sep="  ")


def _print_table(figures: dict[str, Any], reviews: dict[str, Any] | None, mild: dict[str, Any]) -> None:
    from rimewatch.reports import wording

    if figures:
        _print_figures(figures)
        print("\nAn event counts as false if the file does not list it, even if it really happened.")
    if reviews:
        spans, right = (
            wording.count(reviews["spans"], "reviewed span"),
            wording.percent(reviews["share_of_kwh_right"]),
        )
        print(f"In {spans}, the model had the right cause for {right} of the energy.")
        _print_figures({cause: reviews[cause] for cause in CAUSES if cause in reviews})
        for row in (row for row in reviews["kwh"] if row["model_cause"] != row["cause"]):
            print(f"{wording.mwh(row['kwh'])} MWh went from {row['model_cause']} to {row['cause']}.")
        print("People tend to review the doubtful events, so the model does better on the rest.\n")
    if mild["alarms_per_turbine_year"] is None:
        print("No mild weather has been analysed yet, so the false-alarm rate is unknown.")
    else:
        print(
            "In air too mild for ice, the icing test alarmed {alarms} times in {turbine_years} "
            "turbine-years: {alarms_per_turbine_year} a year, where fleet.toml allows {setting:g}.".format(
                **mild
            )
        )

"""Read a user's list of known episodes, against which `rimewatch evaluate` scores the events."""

import re
from pathlib import Path

import polars as pl

from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.settings.sources import Source
from rimewatch.fleet.signals import CAUSES, NO_LOSS
from rimewatch.readers.formats.containers import Unpacker
from rimewatch.readers.parsing.times import AmbiguousDatesError, parse_stamps
from rimewatch.readers.parsing.values import parse_numbers
from rimewatch.readers.refusal import RefusedError, listed

REQUIRED = ("turbine_id", "start_utc", "end_utc")
OPTIONAL = ("cause", "loss_kwh")


def read_known_episodes(path: Path) -> pl.DataFrame:
    """Return turbine_id, cause, start_utc, end_utc and loss_kwh. With no cause, a row is icing."""
    try:
        return _read(path.read_bytes())
    except OSError as error:
        raise RimewatchError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except AmbiguousDatesError:
        raise RimewatchError(
            f"{path}: its dates may be day-first or month-first. Write them as YYYY-MM-DD."
        ) from None
    except RefusedError as error:
        raise RimewatchError(f"{path}: {error}") from None


def _read(content: bytes) -> pl.DataFrame:
    for grid in Unpacker().grids(content):
        for header in grid.top_rows():
            names = [re.sub(r"[\s_-]+", "_", cell.strip().lower()) for cell in header.cells]
            if set(REQUIRED) <= set(names):
                found = [name for name in (*REQUIRED, *OPTIONAL) if name in names]
                cells = grid.body(header, [names.index(name) for name in found]).cells
                return _typed(
                    pl.DataFrame({name: cells[str(names.index(name))] for name in found}), header.separator
                )
    raise RefusedError(f"It has no header with {', '.join(REQUIRED)}. It may also have cause and loss_kwh.")


def _typed(cells: pl.DataFrame, separator: str) -> pl.DataFrame:
    source = Source(kind="status", site="any", files="any")
    cells = cells.with_columns(pl.col(pl.String).str.strip_chars().replace("", None))
    cells = cells.filter(pl.any_horizontal(pl.col("start_utc", "end_utc").is_not_null()))
    if cells.is_empty():
        raise RefusedError("It lists no episode. Add a row for each.")
    times = parse_stamps(
        pl.concat([cells["start_utc"], cells["end_utc"]]), source
    ).times.dt.replace_time_zone("UTC")
    episodes = cells.select(
        pl.col("turbine_id").cast(pl.String),
        cause=pl.col("cause").str.to_lowercase().fill_null("icing") if "cause" in cells else pl.lit("icing"),
        start_utc=times[: cells.height],
        end_utc=times[cells.height :],
        loss_kwh=parse_numbers([cells["loss_kwh"]], source, separator, [])[0]
        if "loss_kwh" in cells
        else pl.lit(None, pl.Float64),
    )
    episodes = episodes.with_columns(pl.when(pl.col("loss_kwh").is_finite()).then("loss_kwh"))
    is_whole = (episodes["start_utc"] < episodes["end_utc"]).fill_null(False) & episodes[
        "turbine_id"
    ].is_not_null()
    if not is_whole.all():
        row = ", ".join(str(cell or "") for cell in cells.filter(~is_whole).select(REQUIRED).row(0))
        raise RefusedError(f"The row {row!r} needs a turbine, a start and a later end. Correct it.")
    if unknown := sorted(set(episodes["cause"]) - {*CAUSES, NO_LOSS}):
        raise RefusedError(f"It has the cause {listed(unknown)}. Use {', '.join(CAUSES)} or {NO_LOSS}.")
    return episodes

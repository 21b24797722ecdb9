"""Single methods on frames: the method of bins, Task 19, and scoring against known episodes."""

from collections.abc import Sequence

import polars as pl

from rimewatch.api.frames import Frame, Keys, to_polars, validated, with_utc
from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.signals import CAUSES
from rimewatch.models.comparison import evaluation
from rimewatch.models.health.bins import Bins
from rimewatch.pipeline.step import run_inline
from rimewatch.pipeline.task19 import TASK19
from rimewatch.readers.known_episodes import NO_LOSS, REQUIRED
from rimewatch.warehouse.tables.task19 import TASK19_EVENTS, TASK19_TURBINES

_EVENT_COLUMNS = (*REQUIRED, "cause", "detected_at_utc", "loss_kwh", "loss_low_kwh", "loss_high_kwh")
_CURVE_COLUMNS = ("bin_ms", "rows", "wind_speed_ms", "power_kw", "power_std_kw")


def fit_power_curve(rows: Frame) -> pl.DataFrame:
    """Return the power curve of these rows by the method of bins (IEC 61400-12-1).

    It uses every row that it is given, and corrects nothing for air density. For the curve of a sound
    turbine, give it that turbine's `intervals` that have no cause.

    Args:
        rows: A Polars or pandas frame with `wind_speed_ms` and `power_kw`.

    Returns:
        A row for each bin of 0.5 m/s with at least three rows: its centre `bin_ms`, the number of `rows`,
        the means `wind_speed_ms` and `power_kw`, and the standard deviation `power_std_kw`.

    Example:
        >>> rows = pl.DataFrame({"wind_speed_ms": [7.9, 8.0, 8.1], "power_kw": [780, 800, 820]})
        >>> rimewatch.fit_power_curve(rows).select("bin_ms", "rows", "power_kw", "power_std_kw").rows()
        [(8.0, 3, 800.0, 20.0)]
    """
    names = ("wind_speed_ms", "power_kw")
    given = to_polars(rows, "rows", names).select(names)
    if not all(dtype.is_numeric() for dtype in given.dtypes):
        raise RimewatchError("rows: expected numbers in wind_speed_ms and power_kw.")
    known = given.cast(pl.Float64).filter(pl.col("wind_speed_ms") >= 0, pl.col("power_kw").is_finite())
    bins = Bins.of(*(known[name].to_numpy() for name in names)).filled()
    return pl.DataFrame(dict(zip(_CURVE_COLUMNS, bins, strict=True))).cast({"rows": pl.Int64})


def task19(
    scada: Frame, turbines: Sequence[Keys], site: Keys | None = None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Apply the IEA Wind Task 19 ice loss method, as `rimewatch task19` does.

    The method learns its curve from rows at 3 °C or more, so give it a warm season too. Leave out the rows
    of faults and curtailment first, or in frost they count as ice.

    Args:
        scada: As for `analyse`, with `temperature_c`, at ten minutes or less.
        turbines: As for `analyse`.
        site: As for `analyse`. The method corrects the wind for `elevation_m`.

    Returns:
        The tables `task19_events` and `task19_turbines`, with losses in kWh. Where the method could not
        assess a turbine, its `loss_kwh` in the second is null and its `note` says why.

    Example:
        >>> turbines = [{"id": name, "rated_power_kw": 2050} for name in ("T1", "T2", "T3")]
        >>> events, totals = rimewatch.task19(rimewatch.read_export("scada.csv"), turbines)
        >>> totals.sort("loss_kwh")["turbine_id"].last()
        'T1'
    """
    store, fleet = validated({"scada": scada}, turbines, site, None)
    run_inline(TASK19, store, fleet)
    return store.read(TASK19_EVENTS), store.read(TASK19_TURBINES)


def score_events(events: Frame, known: Frame) -> dict[str, dict[str, float | None]]:
    """Score events against episodes that are known to be true, as `rimewatch evaluate` does.

    Args:
        events: The table `events`, from `analyse` or from a fleet.
        known: A frame with `turbine_id`, `start_utc` and `end_utc`. It may have `cause`, which is otherwise
            icing, and the true `loss_kwh`. Times with no zone are UTC.

    Returns:
        For each cause that has known episodes, figures such as `recall`, `precision` and `loss_error` as
        shares, and `median_delay_h` in hours. A figure that cannot be told is None.

    Example:
        >>> known = pl.DataFrame(
        ...     {"turbine_id": ["T1"], "start_utc": ["2024-10-08 00:00"], "end_utc": ["2024-10-09 00:00"]}
        ... )
        >>> rimewatch.score_events(result.events, known)["icing"]["recall"]
        1.0
    """
    found = with_utc(to_polars(events, "events", _EVENT_COLUMNS), "start_utc", "end_utc", "detected_at_utc")
    episodes = with_utc(to_polars(known, "known", REQUIRED), "start_utc", "end_utc")
    episodes = episodes.with_columns(
        pl.col("turbine_id").cast(pl.String),
        cause=pl.col("cause").cast(pl.String).fill_null("icing") if "cause" in episodes else pl.lit("icing"),
        loss_kwh=(pl.col("loss_kwh") if "loss_kwh" in episodes else pl.lit(None))
        .cast(pl.Float64)
        .fill_nan(None),
    )
    if unknown := sorted(set(episodes["cause"]) - {*CAUSES, NO_LOSS}):
        raise RimewatchError(f"known: expected a cause among {', '.join(CAUSES)}; got {unknown[0]!r}.")
    if not (episodes["start_utc"] < episodes["end_utc"]).fill_null(False).all():
        raise RimewatchError("known: each episode needs a start and a later end.")
    return evaluation.score_events(episodes, found)

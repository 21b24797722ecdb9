"""The IEA Wind Task 19 ice loss method, as its tool computes it at commit 519cabd, faults included.

It takes all of one turbine's ten-minute rows at once. The limits are those of the tool's example.
"""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

PERIOD = timedelta(minutes=10)
MEASURED = ("power_kw", "wind_speed_ms", "temperature_c")
LEAST_BIN_ROWS = 36
REFERENCE_FROM_C = 3.0
_ICING_UP_TO_C = 1.0
_GENERATING_SHARE, _STOPPED_SHARE = 0.01, 0.005
_LEAST_RUN_ROWS = {"A": 3, "B": 6, "C": 3}
_NEIGHBOUR_WITHIN_S = 601
_BIN_CENTRES_MS = np.arange(60) / 2
_EVENT_SCHEMA = pl.Schema(
    [
        ("ice_class", pl.String()),
        ("start_utc", pl.Datetime("us", "UTC")),
        ("end_utc", pl.Datetime("us", "UTC")),
        ("loss_kwh", pl.Float64()),
        ("mean_wind_speed_ms", pl.Float64()),
        ("mean_temperature_c", pl.Float64()),
    ]
)


@dataclass(frozen=True)
class ReferenceCurve:
    """The 10th, 50th and 90th percentile of warm-weather power, bin by bin."""

    wind_ms: Floats
    low_kw: Floats
    median_kw: Floats
    high_kw: Floats


@dataclass(frozen=True)
class Task19Result:
    """One turbine's events. With no `curve` the method could not run, so no events does not mean no ice."""

    events: pl.DataFrame
    reference_rows: int
    curve: ReferenceCurve | None


def normal_rows(state: pl.Expr, status: pl.Expr, running_is_mapped: bool) -> pl.Expr:
    """Mark the rows in a normal state.

    Ice stops and heating count as normal, as in the tool's example, or class B would miss what it is for.
    Once some status means running, an unmapped one does not, since the tool accepts only its normal code.
    """
    unmapped_is_normal = status.is_null() if running_is_mapped else pl.lit(True)
    return state.is_in(["running", "icing", "heating"]).fill_null(unmapped_is_normal)


def to_ten_minutes(rows: pl.DataFrame) -> pl.DataFrame:
    """Average shorter intervals, since the method counts rows. An interval is normal if all its parts are."""
    key = ["turbine_id", pl.col("time_utc").dt.truncate(PERIOD)]
    return rows.group_by(key, maintain_order=True).agg(pl.col(MEASURED).mean(), pl.col("is_normal").all())


def corrected_wind_ms(wind_speed_ms: Floats, temperature_c: Floats, elevation_m: float) -> Floats:
    """Return the tool's density correction, which takes pressure from ground elevation alone."""
    with np.errstate(divide="ignore", invalid="ignore"):
        density_ratio = 288.15 / (temperature_c + 273.15) * (1 - 2.2557e-5 * elevation_m) ** 5.25588
        return wind_speed_ms * np.cbrt(density_ratio)


def fit_reference(wind_ms: Floats, power_kw: Floats) -> ReferenceCurve | None:
    """Return the curve of these rows, or None if no bin is full."""
    bins = np.clip(np.ceil(2 * wind_ms - 0.5), 0, len(_BIN_CENTRES_MS) - 1).astype(int)
    counts = np.bincount(bins, minlength=len(_BIN_CENTRES_MS))
    full = np.flatnonzero(counts >= LEAST_BIN_ROWS)
    if not full.size:
        return None
    medians_ms = _BIN_CENTRES_MS.copy()
    for number in np.flatnonzero(counts):
        medians_ms[number] = np.median(wind_ms[bins == number])
    percentiles = np.array([np.percentile(power_kw[bins == number], [10, 50, 90]) for number in full])
    low, median, high = (np.interp(np.arange(len(counts)), full, column) for column in percentiles.T)
    return ReferenceCurve(medians_ms, low, median, high)


def find_events(rows: pl.DataFrame, rated_power_kw: float, elevation_m: float) -> Task19Result:
    """Return the class A, B and C events among rows with `time_utc`, `is_normal` and the MEASURED signals."""
    normal = rows.filter("is_normal").sort("time_utc")
    time_s = normal["time_utc"].dt.epoch("s").to_numpy()
    power, measured_ms, temperature = (normal[name].cast(pl.Float64).to_numpy() for name in MEASURED)
    wind = corrected_wind_ms(measured_ms, temperature, elevation_m)
    generating = power >= _GENERATING_SHARE * rated_power_kw
    reference = generating & (temperature >= REFERENCE_FROM_C) & np.isfinite(wind)
    curve = fit_reference(wind[reference], power[reference])
    if curve is None:
        return Task19Result(pl.DataFrame(schema=_EVENT_SCHEMA), int(reference.sum()), None)

    low, median, high = (
        np.interp(wind, curve.wind_ms, kw) for kw in (curve.low_kw, curve.median_kw, curve.high_kw)
    )
    stop_kw = _STOPPED_SHARE * rated_power_kw
    stops_soon = _any_ahead((power <= stop_kw) & (median >= stop_kw), _LEAST_RUN_ROWS["B"])
    classes = {
        "A": (generating, power <= low),
        "B": (
            np.ones_like(generating),
            (power <= low) & (power <= _GENERATING_SHARE * rated_power_kw) & stops_soon,
        ),
        "C": (generating, power >= high),
    }
    events = []
    for ice_class, (in_set, is_suspect) in classes.items():
        members = np.flatnonzero(in_set)
        flagged = (is_suspect & (temperature <= _ICING_UP_TO_C))[members] & _has_neighbours(time_s[members])
        for first, last in _runs(flagged, _LEAST_RUN_ROWS[ice_class]):
            span, inside = members[first : last + 1], members[first:last]
            deficit_kw = median[span] - power[span]
            loss_kwh = np.nansum((deficit_kw[1:] + deficit_kw[:-1]) / 2 * np.diff(time_s[span]) / 3600)
            start_us, end_us = (time_s[span[[0, -1]]] * 1_000_000).tolist()
            events.append(
                (ice_class, start_us, end_us, loss_kwh, wind[inside].mean(), temperature[inside].mean())
            )
    return Task19Result(pl.DataFrame(events, _EVENT_SCHEMA, orient="row"), int(reference.sum()), curve)


def _any_ahead(mask: Mask, rows: int) -> Mask:
    """Mark each row that starts a stretch of `rows` with a true value in it."""
    return np.convolve(mask, np.ones(rows))[rows - 1 :] > 0


def _has_neighbours(time_s: NDArray[np.int64]) -> Mask:
    close = np.diff(time_s) < _NEIGHBOUR_WITHIN_S
    return np.pad(close[:-1] & close[1:], 1)


def _runs(flagged: Mask, least_rows: int) -> list[list[int]]:
    """Return each kept run's first row and the row after it. The last row is never flagged, so runs end."""
    runs = np.flatnonzero(np.diff(flagged, prepend=False)).reshape(-1, 2)
    # The tool's length filter stops short of the last rows.
    kept = (runs[:, 1] - runs[:, 0] >= least_rows) | (runs[:, 0] >= len(flagged) - least_rows)
    return runs[kept].tolist()

"""`rimewatch.plot_event`."""

from datetime import timedelta
from typing import TYPE_CHECKING

import polars as pl

from rimewatch.api.frames import Frame, to_polars, with_utc
from rimewatch.fleet.errors import RimewatchError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = {
    "Power, kW": {"power_kw": "Measured", "expected_power_kw": "Expected"},
    "Wind speed, m/s": {"wind_speed_ms": "Own", "neighbour_wind_ms": "Going by neighbours"},
    "Temperature, °C": {"temperature_c": "Outside"},
}
_SIGNALS = [name for lines in _PANELS.values() for name in lines]


def plot_event(intervals: Frame, event_id: str, margin_h: float = 6) -> "Figure":
    """Draw an event's power, wind and temperature, with the event shaded.

    Args:
        intervals: The table `intervals`, from `analyse` or from a fleet.
        event_id: The event, as in the table `events`.
        margin_h: The hours to show before and after it.

    Returns:
        A Matplotlib figure, to change further or to save with `savefig`.

    Example:
        >>> worst = result.events.sort("loss_kwh")["event_id"].last()
        >>> rimewatch.plot_event(result.intervals, worst).savefig("event.png")
    """
    from matplotlib import dates, pyplot

    needed = ["turbine_id", "time_utc", "event_id", "cause", "loss_kwh", *_SIGNALS]
    rows = with_utc(to_polars(intervals, "intervals", needed), "time_utc")
    inside = rows.filter(event_id=event_id).sort("time_utc")
    if inside.is_empty():
        raise RimewatchError(f"No interval belongs to the event {event_id!r}. Take an id from `events`.")
    turbine_id, cause, start = inside.select("turbine_id", "cause", "time_utc").row(0)
    own, margin = rows.filter(turbine_id=turbine_id).sort("time_utc"), timedelta(hours=margin_h)
    period = own.select(pl.col("time_utc").diff().min()).item() or timedelta(minutes=10)
    end = inside["time_utc"][-1] + period
    # Absent rows must show as gaps in the lines.
    shown = own.filter(pl.col("time_utc").is_between(start - margin, end + margin))
    shown = shown.upsample("time_utc", every=period)

    figure, panels = pyplot.subplots(
        3, sharex=True, height_ratios=(3, 2, 1.5), figsize=(9, 6), layout="tight"
    )
    for axes, (label, lines) in zip(panels, _PANELS.items(), strict=True):
        axes.axvspan(start, end, color="0.92")
        for name, legend in lines.items():
            axes.plot(shown["time_utc"].to_numpy(), shown[name].to_numpy(), label=legend, linewidth=1)
        axes.set_ylabel(label)
        if len(lines) > 1:
            axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, frameon=False, borderpad=0)
    panels[0].set_title(f"{turbine_id}: {cause}, {inside['loss_kwh'].sum():,.0f} kWh lost", loc="left")
    panels[-1].xaxis.set_major_formatter(dates.ConciseDateFormatter(panels[-1].xaxis.get_major_locator()))
    panels[-1].set_xlabel("Time, UTC")
    return figure

"""What blade heating has won: against unheated neighbours, or else against the site's earlier winters.

Rows are turbine_days with `is_heated`. Losses to other causes are added back, so that only ice counts.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy.special import stdtrit

from rimewatch.fleet.settings.owner import HeatingSettings
from rimewatch.fleet.signals import CAUSES
from rimewatch.models.series import Floats

FEWEST_SPELLS = 6
LEAST_COVERAGE = 0.9
LEAST_ICE_FREE_DAYS = 20
# How far like turbines at one site differ in their icing loss: for good, and in one spell. Both are
# assumptions. The second counts as one more unheated turbine beside those that are seen.
EXPOSURE_STD, SPELL_STD = 0.1, 0.6
# How far two winters with equally much frost differ, with the loss that the ledger does not see.
WINTER_STD = 0.2
_OTHER_LOSSES = pl.sum_horizontal(f"{cause}_loss_kwh" for cause in CAUSES if cause != "icing")
_HEATED = pl.col("is_heated")


@dataclass(frozen=True)
class Recovery:
    """With too few spells, `kwh` is None and `lack` says why."""

    method: str | None
    spells: int = 0
    kwh: float | None = None
    margin_kwh: float = 0
    maintained_unheated: float | None = None
    lack: str | None = None


def heating_result(
    season: pl.DataFrame, earlier: pl.DataFrame, settings: HeatingSettings, icing_below_c: float
) -> dict[str, Any]:
    """`earlier` are the days before the season."""
    heated = season.filter(_HEATED)
    days = _with_spells(season.filter(pl.col("day") >= heated["day"].min()))
    if (
        days.filter(~_HEATED, pl.col("spell").is_not_null()).height * 2
        >= days.drop_nulls("spell")["day"].n_unique()
        > 0
    ):
        found = _against_neighbours(days)
    else:
        before = earlier.filter(~_HEATED, pl.col("turbine_id").is_in(heated["turbine_id"].unique().implode()))
        found = _against_earlier_winters(days.filter(_HEATED), _with_spells(before), icing_below_c)
    used_kwh = float(heated["heating_kwh"].sum()) if heated["heating_kwh"].count() else None
    row = {
        "last_day": season["day"].max(),
        "method": found.method,
        "heated_turbines": heated["turbine_id"].n_unique(),
        "spells": found.spells,
        "heating_kwh": used_kwh,
        "note": found.lack,
    }
    if found.kwh is None:
        return row
    net_kwh = found.kwh - (0 if settings.power_is_net else used_kwh or 0)
    is_use_unknown = used_kwh is None and not settings.power_is_net
    return row | {
        "recovered_kwh": net_kwh + (used_kwh or 0),
        "net_kwh": net_kwh,
        "net_low_kwh": net_kwh - found.margin_kwh,
        "net_high_kwh": net_kwh + found.margin_kwh,
        "maintained_share": _maintained(days.filter(_HEATED)),
        "unheated_maintained_share": found.maintained_unheated,
        "note": "The heating's own use is not logged, so it is not taken off." if is_use_unknown else None,
    }


def _with_spells(days: pl.DataFrame) -> pl.DataFrame:
    """Keep the whole days, and number the runs of days on which any turbine had ice or heating."""
    is_icy = ((pl.col("icing_h") > 0) | (pl.col("heating_kwh") > 0)).any()
    icy = days.group_by("day").agg(is_icy=is_icy).filter("is_icy").sort("day")
    spells = icy.select("day", spell=(pl.col("day").diff().dt.total_days() != 1).fill_null(True).cum_sum())
    whole = days.filter(pl.col("priced_coverage") >= LEAST_COVERAGE).join(spells, on="day", how="left")
    made_kwh = pl.col("produced_kwh").fill_null(0) - pl.col("unpriced_kwh") + _OTHER_LOSSES
    return whole.with_columns(made_kwh=made_kwh).sort("turbine_id", "day")


def _maintained(days: pl.DataFrame) -> float | None:
    made_kwh, expected_kwh, other_kwh = (
        days.drop_nulls("spell").select(pl.sum("made_kwh", "expected_kwh"), _OTHER_LOSSES.sum()).row(0)
    )
    return (made_kwh - other_kwh) / (expected_kwh - other_kwh) if expected_kwh > other_kwh else None


def _too_few(method: str, spells: int) -> Recovery:
    return Recovery(
        method, spells, lack=f"It needs {FEWEST_SPELLS} spells of icing, and there have been {spells}."
    )


def _against_neighbours(days: pl.DataFrame) -> Recovery:
    """Compare output with output, scaled by the ice-free days, so that an iced anemometer does no harm."""
    made, is_free = pl.col("made_kwh"), pl.col("spell").is_null()
    usual = made.filter(~_HEATED).mean().over("day")
    rows = days.with_columns(usual=usual).drop_nulls("usual")
    scale = (made.filter(is_free).sum() / pl.col("usual").filter(is_free).sum()).over("turbine_id")
    rows = rows.with_columns(scale=scale).filter(
        is_free.sum().over("turbine_id") >= LEAST_ICE_FREE_DAYS, pl.col("scale") > 0
    )
    rows = rows.with_columns(
        gain=made - pl.col("scale") * (made / pl.col("scale")).filter(~_HEATED).mean().over("day"),
        at_stake=pl.col("icing_loss_kwh").filter(~_HEATED).mean().over("day"),
    ).drop_nulls(["gain", "spell"])
    if rows.filter(_HEATED).is_empty():
        return Recovery(
            "neighbours", lack=f"It needs {LEAST_ICE_FREE_DAYS} ice-free days to compare the turbines."
        )
    spells = rows.filter(_HEATED).group_by("spell").agg(pl.sum("gain", "at_stake")).sort("spell")
    gain_kwh, at_stake_kwh = spells["gain"].to_numpy(), spells["at_stake"].to_numpy().clip(0)
    if (count := int(np.sum(at_stake_kwh > 0))) < FEWEST_SPELLS:
        return _too_few("neighbours", count)
    unheated = rows.filter(~_HEATED)
    # What the heated turbines would have lost scatters as the unheated ones' losses do.
    apart = (
        unheated.group_by("spell", "turbine_id")
        .agg(pl.sum("gain"))
        .filter(pl.col("spell").is_in(spells["spell"].implode()))
    )
    heated_count, unheated_count = (
        rows.filter(is_heated=each)["turbine_id"].n_unique() for each in (True, False)
    )
    seen = float((apart["gain"] ** 2).sum()) * heated_count**2
    by_spell = (seen + np.sum((SPELL_STD * at_stake_kwh) ** 2)) / unheated_count
    variance = (by_spell + (EXPOSURE_STD * at_stake_kwh.sum()) ** 2) * (1 / heated_count + 1 / unheated_count)
    margin_kwh = _margin(variance, at_stake_kwh, unheated_count)
    return Recovery("neighbours", count, float(gain_kwh.sum()), margin_kwh, _maintained(unheated))


def _against_earlier_winters(now: pl.DataFrame, before: pl.DataFrame, icing_below_c: float) -> Recovery:
    """Compare the loss for each kWh that was expected in icing weather, week by week.

    That is the hours of an ice sensor's alarm if both periods have one, and else the days of frost.
    """
    has_sensor = all(days["alarm_expected_kwh"].count() > days.height / 2 for days in (now, before))
    in_frost = pl.col("expected_kwh") * (pl.col("min_temperature_c") < icing_below_c)
    exposure = pl.col("alarm_expected_kwh") if has_sensor else in_frost
    short = (pl.col("expected_kwh") - pl.col("made_kwh")) * pl.col("spell").is_not_null()
    (lost_kwh, exposed_kwh), (earlier_lost_kwh, earlier_exposed_kwh) = (
        days.group_by(week=pl.col("day").dt.truncate("1w"))
        .agg(lost=short.sum(), exposed=exposure.sum())
        .sort("week")[["lost", "exposed"]]
        .to_numpy()
        .T
        for days in (now, before)
    )
    if not earlier_exposed_kwh.sum() or not exposed_kwh.sum():
        return Recovery(None, lack="It needs a turbine with no heating, or a winter from before the heating.")
    if (count := min(days["spell"].drop_nulls().n_unique() for days in (now, before))) < FEWEST_SPELLS:
        return _too_few("earlier_winters", count)
    severity = exposed_kwh.sum() / earlier_exposed_kwh.sum()
    unheated_kwh = severity * earlier_lost_kwh.sum()
    # This winter's weather would have scattered about the rule as much as the earlier ones did.
    variance = (
        _scatter(earlier_lost_kwh, earlier_exposed_kwh) * (severity**2 + severity)
        + (WINTER_STD * unheated_kwh) ** 2
    )
    gain_kwh = float(unheated_kwh - lost_kwh.sum())
    return Recovery(
        "earlier_winters", count, gain_kwh, _margin(variance, earlier_exposed_kwh), _maintained(before)
    )


def _scatter(values: Floats, sizes: Floats) -> float:
    """Return the variance of a sum whose parts should be in proportion to their sizes.

    A large part draws the proportion towards itself, so its residual is enlarged by its leverage.
    """
    leverage = np.minimum(sizes / sizes.sum(), 0.9)
    return float(np.sum((values - values.sum() * sizes / sizes.sum()) ** 2 / (1 - leverage)))


def _margin(variance: float, sizes: Floats, samples_each: int = 1) -> float:
    """A few large parts tell the variance only roughly, which Student's distribution allows for."""
    effective_count = sizes.sum() ** 2 / (sizes**2).sum()
    return float(stdtrit(max(samples_each * effective_count - 1, 2), 0.95) * np.sqrt(variance))

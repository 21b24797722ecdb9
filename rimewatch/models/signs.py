"""What points to ice on each row, apart from the shortfall in power."""

from dataclasses import dataclass

import numpy as np

from rimewatch.models import full_load
from rimewatch.models.episodes import STOP_BASES
from rimewatch.models.expected import View
from rimewatch.models.series import Bools, Floats, Ints, first_true, trailing_sum

THAW_MARGIN_C = 3
SENSOR_MEMORY_H = 3
# Factors on the alarm limit: an ice sensor in alarm; an iced anemometer; air only just cold enough.
SENSOR_FACTOR, ICED_ANEMOMETER_FACTOR, MARGINAL_FACTOR = 0.4, 0.55, 1.8
MARGINAL_C = 2.5
# Rated power proves the blades clean only if the pitch implies at least this share of the measured wind.
CLEAN_WIND_SHARE = 0.98


@dataclass(frozen=True)
class IceSigns:
    cold: Bools  # ice can start
    thawing: Bools  # ice cannot last
    sensed: Bools  # an ice sensor alarmed lately
    indirect: Bools  # an iced anemometer, or too little pitch at full load
    hidden: Bools  # at full load, where ice may cost no power
    out_of_service: Bools
    unremarked: Bools  # no sensor, status or heating says anything
    stop_basis: Ints
    limit_factor: Floats


def read_signs(
    view: View, pitch_curve: full_load.PitchCurve, rated_kw: float, icing_below_c: float
) -> IceSigns:
    rows = view.rows
    below_c = icing_below_c - rows["coldest_c"]
    cold = below_c > 0
    sensed = trailing_sum(rows["ice_alarm"] == 1, rows.count(SENSOR_MEMORY_H)) > 0
    heating = rows.in_state("heating") | (rows["heating_on"] == 1)
    declared = rows.in_state("icing") | (heating & cold)
    out_of_service = rows.in_state("fault", "maintenance")
    wind_share = pitch_curve.wind_share(rows, rated_kw)
    starved = cold & (wind_share < full_load.STARVED_BELOW)
    iced_anemometer = cold & view.doubts.proven_slow
    reasons = {
        "status": declared,
        "sensor": cold & sensed,
        "anemometer": cold & view.doubts.frozen,
        "pitch": starved,
    }
    marginal = np.where(cold, np.interp(below_c, [0, MARGINAL_C], [MARGINAL_FACTOR, 1]), 1)
    return IceSigns(
        cold=cold,
        thawing=(below_c < -THAW_MARGIN_C) & ~declared,
        sensed=sensed,
        indirect=iced_anemometer | starved,
        hidden=cold & full_load.at_full_load(rows, rated_kw) & ~(wind_share > CLEAN_WIND_SHARE),
        out_of_service=out_of_service,
        unremarked=~(sensed | heating | out_of_service | rows.in_state("icing", "curtailment")),
        stop_basis=first_true({STOP_BASES.index(name): holds for name, holds in reasons.items()}),
        limit_factor=np.where(
            sensed, SENSOR_FACTOR, np.where(iced_anemometer, ICED_ANEMOMETER_FACTOR, 1) * marginal
        ),
    )

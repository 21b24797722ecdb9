"""One turbine's alarms. Nothing here uses a row after the one that it judges."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rimewatch.models.alarms.causes import Reading, assign
from rimewatch.models.alarms.site import Borrowed, as_known, slowing
from rimewatch.models.alarms.spells import Alarm, raise_alarms
from rimewatch.models.alarms.states import FAILED
from rimewatch.models.baselines.expected import Expectation
from rimewatch.models.detectors.interface import Verdict
from rimewatch.models.markov import Belief
from rimewatch.models.series import Bools, Floats, logistic, or_else

# Counted in mild weather on two farms by `make accuracy`: the odds of ice pass a limit about
# ALARMS_AT_EVEN_ODDS / odds ** ALARM_EXPONENT times a turbine-year.
ALARMS_AT_EVEN_ODDS, ALARM_EXPONENT = 1.1, 0.7
# The cause of an alarm of the icing test in air too mild for ice. It makes no event, and counts false alarms.
MILD = "mild"


@dataclass(frozen=True)
class Raised:
    """The alarms that may still matter, and the icing test's verdict on each row of the cycle."""

    alarms: list[Alarm]
    verdict: Verdict


def alarm_limit(false_alarms_per_year: float) -> float:
    """Return the probability of ice at which a clean turbine gives this rate of alarms."""
    return float(logistic(np.log(ALARMS_AT_EVEN_ODDS / false_alarms_per_year) / ALARM_EXPONENT))


def live_wind_ms(expectation: Expectation, belief: Belief, borrowed: Borrowed) -> Floats:
    """Return the normalised wind as it was believed at each row."""
    rows = expectation.rows
    own_ms = rows["wind_speed_ms"] * np.exp(as_known(slowing(belief)[0], rows))
    has_failed = as_known(belief.anemometer[:, FAILED], rows) > 0.5
    return np.where(has_failed, borrowed.wind_ms, or_else(own_ms, borrowed.wind_ms)) * rows["wind_factor"]


def watch(
    expectation: Expectation,
    reading: Reading,
    cold: Bools,
    earlier: Sequence[Alarm],
    start: int,
    ice_limit: float | None,
) -> Raised:
    """Raise the alarms from row `start` on. What alarmed in mild air does not alarm again in frost."""
    rows = expectation.rows
    may_be_ice = cold | rows.in_state("icing", "heating")
    causes = assign(
        expectation,
        replace(reading, iced=reading.iced * (may_be_ice | expectation.running)),
        ice_limit,
        is_alarm=True,
    )
    was_mild = {alarm.raised for alarm in earlier if alarm.cause == MILD}
    tested = [replace(alarm, cause="icing") if alarm.cause == MILD else alarm for alarm in earlier]
    alarms, standing = [], np.zeros(rows.length, bool)
    for alarm in (alarm for signs in causes.signs for alarm in raise_alarms(tested, signs, start)):
        if alarm.cause == "icing":
            is_mild = (
                alarm.raised in was_mild
                if alarm.raised < start
                else not may_be_ice[alarm.raised - rows.first]
            )
            alarm = replace(alarm, cause=MILD) if is_mild else alarm
            standing[max(alarm.raised - rows.first, 0) : max(alarm.until - rows.first, 0)] = not is_mild
        alarms.append(alarm)
    statistic = np.where(np.isnan(reading.available_kw), np.nan, reading.iced.round(4))[start - rows.first :]
    standing = standing[start - rows.first :] & (statistic > (min(ice_limit, 0.5) if ice_limit else 1))
    return Raised(alarms, Verdict(statistic, ice_limit or np.nan, standing))

"""The 90 % interval of a sum of events. docs/totals.md gives the same in SQL.

`python -m benchmarks.total_intervals` measures how often it holds the truth.
"""

import math
from collections import Counter
from collections.abc import Iterable

# Kept by site and by the day on which the events began, as a count of days. In kWh.
Margins = dict[tuple[str, int], float]

# Weather changes over about a week: the correlation of two events at a site fades to nothing over this time.
SPELL_DAYS = 7
# The correlation that is left between any two events, since one method prices them all.
COMMON_SHARE = 0.1


def add_margins(parts: Iterable[Margins]) -> Margins:
    added: Counter[tuple[str, int]] = Counter()
    for part in parts:
        added.update(part)
    return dict(added)


def margin_of_sum(margins: Margins) -> float:
    """Return the margin of the sum of errors that have these margins, in kWh."""
    by_weather = sum(
        kwh * margins.get((site_id, day + lag), 0) * (1 - abs(lag) / SPELL_DAYS)
        for (site_id, day), kwh in margins.items()
        for lag in range(1 - SPELL_DAYS, SPELL_DAYS)
    )
    return math.sqrt(COMMON_SHARE * sum(margins.values()) ** 2 + (1 - COMMON_SHARE) * by_weather)

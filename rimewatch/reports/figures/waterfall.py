"""The steps from expected to produced energy."""

from typing import NamedTuple

from rimewatch.reports import wording
from rimewatch.reports.figures.totals import Totals


class Bar(NamedTuple):
    """A step of the waterfall. `kwh` is signed for a change, and the ends are shares of the axis."""

    label: str
    mark: str
    kwh: float
    left: float
    right: float
    is_cut: bool
    is_unknown: bool

    @property
    def text(self) -> str:
        if self.is_unknown:
            return wording.event_mwh(None)
        if self.mark in ("expected", "produced") or abs(self.kwh) < 50:
            return wording.number(self.kwh / 1000, 1)
        return ("+" if self.kwh > 0 else "") + wording.mwh(self.kwh)


def waterfall(totals: Totals) -> list[Bar]:
    """Lead from expected to produced energy. With no expected energy there is nothing to draw."""
    if totals.expected_kwh is None:
        return []
    produced_kwh = totals.produced_kwh or 0.0
    steps = [(cause.capitalize(), cause, -(loss.kwh or 0)) for cause, loss in totals.by_cause.items()]
    steps.append(("Unexplained", "residual", -(totals.residual_kwh or 0)))
    if abs(totals.unpriced_kwh or 0) >= 50:
        steps.append(("Not assessed", "unpriced", totals.unpriced_kwh or 0))
    level = totals.expected_kwh
    spans = [("Expected", "expected", level, 0.0, level)]
    for label, mark, kwh in steps:
        spans.append((label, mark, kwh, level, level + kwh))
        level += kwh
    spans.append(("Produced", "produced", produced_kwh, 0.0, produced_kwh))
    levels = [span[4] for span in spans]
    least, most = min(levels), max(levels)
    # Small losses would be slivers, so then the axis starts higher and the two totals are drawn broken.
    low = least - (most - least) * 0.6
    is_cut = most - least >= 500 and low > 0.6 * most
    low = low if is_cut else min(least, 0)
    width = max(max(most, 0) - low, 500)
    unknown = [cause for cause, loss in totals.by_cause.items() if loss.kwh is None]
    return [
        Bar(
            label,
            mark,
            kwh,
            max(min(a, b) - low, 0) / width,
            (max(a, b) - low) / width,
            min(a, b) < low,
            mark in unknown,
        )
        for label, mark, kwh, a, b in spans
    ]

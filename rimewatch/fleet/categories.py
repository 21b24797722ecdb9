"""The information categories of IEC 61400-26. Where several hold at once, the later one counts."""

import re
from typing import Literal, get_args

Category = Literal[
    "full_performance",
    "partial_performance",
    "technical_standby",
    "out_of_environmental_specification",
    "requested_shutdown",
    "out_of_electrical_specification",
    "scheduled_maintenance",
    "planned_corrective_action",
    "forced_outage",
    "suspended",
    "force_majeure",
    "information_unavailable",
]
CATEGORIES: tuple[Category, ...] = get_args(Category)
_CODES = "IAOGFP IAOGPP IAONGTS IAONGEN IAONGRS IAONGEL IANOSM IANOPCA IANOFO IANOS IAFM IU"


def _letters(text: str) -> str:
    return re.sub(r"[^a-z]", "", text.casefold())


_SPELLINGS = {
    _letters(spelling): category
    for category, code in zip(CATEGORIES, _CODES.split(), strict=True)
    for spelling in (category, code, f"{category} {code}", category.replace("specification", "spec"))
}


def category_of(text: str) -> Category | None:
    """Return the category that a name or a code stands for, however it is spaced or capitalised."""
    return _SPELLINGS.get(_letters(text))

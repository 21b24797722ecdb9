"""[detectors]: which published ice detectors run, and their tuning."""

from pydantic import Field

from rimewatch.fleet.settings.section import Section


class DetectorSettings(Section):
    """The section's keys."""

    enabled: tuple[str, ...] = Field(("deficit", "sprt"), description="The detectors that run.")

"""[detectors]: which published ice detectors run, and their tuning."""

from rimewatch.fleet.settings.section import Section


class DetectorSettings(Section):
    """The section's keys."""

"""[run]: when and where the work is done."""

from rimewatch.fleet.settings.section import Section


class RunSettings(Section):
    """The section's keys."""

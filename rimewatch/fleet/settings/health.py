"""[health]: performance references and health checks."""

from rimewatch.fleet.settings.section import Section


class HealthSettings(Section):
    """The section's keys."""

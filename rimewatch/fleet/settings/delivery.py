"""[delivery]: who receives the summary."""

from rimewatch.fleet.settings.section import Section


class DeliverySettings(Section):
    """The section's keys."""

"""[health]: performance references and health checks."""

from typing import Literal

from pydantic import Field

from rimewatch.fleet.settings.section import Section


class HealthSettings(Section):
    """What a healthy turbine is modelled with."""

    reference: Literal["regression", "one_layer", "two_layer", "narx"] = Field(
        "regression",
        description="The long-term model of power, pitch and rotor speed. The three networks are far slower.",
    )
    search_sizes: bool = Field(
        False, description="Choose a network's size by error and generalisation factor. Slower still."
    )
    training_filter: Literal["clusters", "double_exponential"] = Field(
        "clusters",
        description="What makes a training row an outlier: distance in a Ward cluster, or from a curve.",
    )

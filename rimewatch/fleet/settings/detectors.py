"""[detectors]: which published ice detectors run, and their tuning."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from rimewatch.fleet.settings.section import Section

DetectorName = Literal[
    "deficit",
    "sprt",
    "sprt_published",
    "threshold_curve",
    "power_ratio",
    "lookup",
    "cusum",
    "mcusum",
    "mewma",
    "pca",
    "knn",
]
WatchedSignal = Literal["rotor_speed_rpm", "generator_speed_rpm", "torque_nm", "pitch_deg"]
Degrees = Annotated[float, Field(ge=0, le=360)]
Hours = Annotated[float, Field(gt=0, le=24)]


def _is_a_curve(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if len(points) < 2 or any(a[0] >= b[0] for a, b in pairwise(points)) or min(map(min, points)) < 0:
        raise ValueError("expected two or more [m/s, kW] pairs, none negative, in rising order of wind speed")
    return points


Curve = Annotated[tuple[tuple[float, float], ...], AfterValidator(_is_a_curve)]


class LookupSettings(Section):
    """[detectors.lookup]: the tables that feed lookup, cusum, mcusum, mewma, pca and knn."""

    signals: tuple[WatchedSignal, ...] = Field(
        ("rotor_speed_rpm",),
        description="Watched beside power. Generator speed stands in for a missing rotor speed.",
    )
    bin_width_ms: float = Field(0.5, ge=0.1, le=2, description="Width of a wind-speed bin.")
    sectors: int = Field(8, ge=1, le=36, description="Direction sectors. 1 ignores direction.")
    trim_share: float = Field(0.05, ge=0, le=0.25, description="Share of a bin dropped at either end.")
    least_bin_h: float = Field(4, gt=0, le=100, description="Hours of rows that a bin needs to be used.")
    most_bin_h: float = Field(96, ge=2, le=10_000, description="Hours that a bin keeps; the oldest go first.")
    train_in_frost: bool = Field(
        False, description="Go on learning from event-free rows in frost after enough mild ones were seen."
    )
    seed_curves: dict[str, Curve] = Field(
        {}, description="Manufacturers' power curves as [m/s, kW] pairs, by site or turbine id."
    )
    window_h: Hours = Field(3, description="The lookup detector averages the power residual over this long.")
    limit: float = Field(2, gt=0, description="Its alarm limit, in bin deviations.")

    @model_validator(mode="after")
    def _bins_can_fill(self) -> Self:
        if self.most_bin_h < 2 * self.least_bin_h:
            raise ValueError("expected most_bin_h to be at least twice least_bin_h")
        return self


class ChartSettings(Section):
    """What the control charts share."""

    limit: float | None = Field(None, gt=0, description="A fixed alarm limit, in place of limit_margin.")
    limit_margin: float = Field(1.2, ge=0.1, le=10, description="The limit over the ice-free maximum.")


class CusumSettings(ChartSettings):
    """[detectors.cusum]."""

    allowance: float = Field(1, ge=0, le=5, description="k: the residual that adds nothing, in deviations.")
    combine: Literal["maximum", "mean", "vote"] = Field(
        "maximum", description="How the signals' sums become one. A vote needs two above the limit."
    )


class McusumSettings(ChartSettings):
    """[detectors.mcusum]."""

    allowance: float = Field(1, ge=0, le=5, description="K, less the mean distance of ice-free rows.")


class MewmaSettings(ChartSettings):
    """[detectors.mewma]."""

    memory_h: Hours = Field(2, description="Time constant of the average: r = 1 - exp(-period / memory_h).")


class PcaSettings(Section):
    """[detectors.pca]."""

    explained_variance: float = Field(0.85, gt=0, lt=1, description="Share that the components must explain.")
    alpha: float = Field(0.001, gt=0, lt=0.5, description="Share of Gaussian rows above each of T² and Q.")
    combine: Literal["and", "or"] = Field(
        "or", description="Whether an alarm needs both T² and Q, or either."
    )
    calibrate: bool = Field(True, description="Raise the limits to the highest value seen in ice-free rows.")
    window_h: float = Field(2, ge=0, le=12, description="Inputs are summed over this long; 0 for no sum.")
    lags_h: tuple[Annotated[float, Field(gt=0, le=6)], ...] = Field(
        (1,), max_length=6, description="Inputs are repeated with each of these delays."
    )


class KnnSettings(Section):
    """[detectors.knn]."""

    neighbours: int = Field(15, ge=1, le=50, description="k: the reference rows whose distance is averaged.")
    metric: Literal["euclidean", "cityblock", "chebyshev"] = Field("euclidean", description="The distance.")
    trim_share: float = Field(0.05, ge=0, le=0.25, description="Share of outlying reference rows dropped.")
    memory_h: Hours = Field(2, description="Time constant with which the distance is smoothed.")
    limit_quantile: float = Field(0.999, ge=0.5, le=1, description="The limit, among ice-free distances.")


class SprtSettings(Section):
    """[detectors.sprt]."""

    alpha: float = Field(0.001, gt=0, lt=0.5, description="Chance that one test rejects a clean turbine.")
    beta: float = Field(0.05, gt=0, lt=0.5, description="Chance that one test accepts an iced turbine.")


class PublishedSprtSettings(SprtSettings):
    """[detectors.sprt_published]."""

    alpha: float = Field(0.05, gt=0, lt=0.5, description="Chance that one test rejects a clean turbine.")
    below_c: float = Field(0, ge=-10, le=50, description="It alarms only below this temperature.")


class ThresholdCurveSettings(Section):
    """[detectors.threshold_curve]."""

    deviations: float = Field(2, gt=0, le=10, description="How far the curve lies below each bin's mean.")
    duration_h: Hours = Field(2, description="How long power must stay below the curve.")
    below_c: float = Field(3, ge=-10, le=50, description="Only rows below this temperature count.")


class PowerRatioSettings(Section):
    """[detectors.power_ratio]."""

    wind: Literal["nacelle", "met"] = Field(
        "nacelle", description="Use the turbine's wind, or a mast's or lidar's."
    )
    blocked_sectors_deg: dict[str, tuple[tuple[Degrees, Degrees], ...]] = Field(
        {}, description="Directions to leave out, as clockwise [from, to] pairs, by site or turbine id."
    )
    least_generator_speed_rpm: float = Field(0, ge=0, description="Slower rows are left out.")
    window_h: Hours = Field(3, description="Actual and reference energy are summed over this long.")
    limit: float = Field(0.2, gt=0, lt=1, description="The share of reference energy whose loss is an alarm.")


class DetectorSettings(Section):
    """Which detectors run, which of them can open an event, and how each is tuned."""

    enabled: tuple[DetectorName, ...] = Field(
        ("deficit", "sprt", "power_ratio", "lookup", "cusum", "mewma"),
        description="The detectors that run. `deficit` opens icing events by itself.",
    )
    voters: tuple[DetectorName, ...] = Field((), description="Enabled detectors whose vote opens an event.")
    votes_needed: int | None = Field(None, ge=1, description="Voters that must agree; by default a majority.")
    sign_filter: bool = Field(True, description="Ignore residuals of the sign that ice cannot cause.")
    use_ice_sensor: bool = Field(
        True, description="Give the ice sensor to the charts, PCA and kNN as an input."
    )
    lookup: LookupSettings = LookupSettings()
    cusum: CusumSettings = CusumSettings()
    mcusum: McusumSettings = McusumSettings()
    mewma: MewmaSettings = MewmaSettings()
    pca: PcaSettings = PcaSettings()
    knn: KnnSettings = KnnSettings()
    sprt: SprtSettings = SprtSettings()
    sprt_published: PublishedSprtSettings = PublishedSprtSettings()
    threshold_curve: ThresholdCurveSettings = ThresholdCurveSettings()
    power_ratio: PowerRatioSettings = PowerRatioSettings()

    @property
    def places(self) -> dict[str, list[str]]:
        """The site and turbine ids that each key names, which only the whole fleet can check."""
        return {
            "lookup.seed_curves": list(self.lookup.seed_curves),
            "power_ratio.blocked_sectors_deg": list(self.power_ratio.blocked_sectors_deg),
        }

    @model_validator(mode="after")
    def _can_open_an_event(self) -> Self:
        if "deficit" in self.voters:
            raise ValueError("expected voters without deficit, which opens events by itself")
        if idle := [name for name in self.voters if name not in self.enabled]:
            raise ValueError(f"expected every voter to be in enabled; add {', '.join(idle)} there")
        if len(set(self.voters)) < len(self.voters):
            raise ValueError("expected each voter once")
        if (self.votes_needed or 0) > len(self.voters):
            raise ValueError(f"expected votes_needed to be at most the number of voters, {len(self.voters)}")
        if "deficit" not in self.enabled and not self.voters:
            raise ValueError("expected deficit in enabled, or some voters; otherwise nothing reports ice")
        return self

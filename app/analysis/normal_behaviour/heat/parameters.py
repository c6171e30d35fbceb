"""Loads are shares of rated power. Temperatures are differences, in kelvin."""

from dataclasses import dataclass

from app.analysis.drifts import Cusum
from app.analysis.parameters import parameter


@dataclass(frozen=True)
class Parameters:
    # The model
    half_lives: tuple[int, ...] = parameter(
        (2, 6, 18, 54), "rows", "from a converter's 20 minutes to a core's 9 h"
    )
    features: int = parameter(
        100, "random features", "enough for thermostats and fans (Rahimi and Recht, 2007)"
    )
    feature_scale: float = parameter(1.5, "deviations", "how sharply they bend")
    ridge: float = parameter(0.01, "per row", "keeps it sane in states that the reference period lacks")
    huber: float = parameter(2.0, "deviations", "beyond which a row pulls no harder (Huber, 1964)")
    running_load: float = parameter(0.005, "load", "on the grid")
    warm_up: tuple[int, float] = parameter(
        (12, 0.8), "rows, share", "running for this share, by this half-life"
    )
    cold_share: float = parameter(0.1, "share", "running for less than this, it has stood some seven hours")
    least_rows: int = parameter(1008, "rows", "a week of steady running, to learn a sensor from")

    # Lasting heat
    least_rise: float = parameter(2.0, "K", "two steps of a logger that writes whole degrees")
    rise_share: float = parameter(0.06, "of the rise over ambient", "a cooler that has lost that much")
    load_bands: tuple[float, ...] = parameter(
        (0.1, 0.35, 0.9), "load", "fans and thermostats make low load the least sure"
    )
    error_quantile: float = parameter(
        0.95, "quantile", "of a block's error in the reference period, in its band"
    )
    familiar_air: tuple[float, float] = parameter(
        (0.05, 0.995), "quantiles", "of the air in the reference period"
    )
    short_reference: float = parameter(8.0, "days", "over the days learned from: a short fit flatters itself")
    unfamiliar: float = parameter(0.1, "per K", "by which the limit widens in air beyond those")
    least_components: int = parameter(5, "components", "for their median to stand for the whole turbine")
    high_load: float = parameter(0.5, "load", "from here on a weak cooler shows")
    least_weight: float = parameter(0.3, "share", "of a block without load, in speaking against a fault")
    cusum: Cusum = parameter(Cusum(1.0, 7.0, 2.0, 0.5, 10.0), "levels", "a day at twice the limit")
    size_blocks: int = parameter(8, "blocks", "the latest at high load, over which the size is the median")
    trend_blocks: int = parameter(72, "blocks", "about a fortnight of running")

    # New baselines
    least_neighbours: int = parameter(3, "turbines", "for their median to be free of any one's fault")
    fan_load: float = parameter(
        0.6, "load", "over three hours, from which on a thermostat keeps a fan running"
    )
    fan_at_rest: float = parameter(0.4, "share", "of a fan's effect, under which a row counts as without it")


PARAMETERS = Parameters()

"""A level is a bias over its limit. A window is twelve producing hours, and a new one comes every two."""

from dataclasses import dataclass

from app.analysis.parameters import parameter


@dataclass(frozen=True)
class Parameters:
    """Unless it says otherwise, a value was chosen on the EDP data and checked on La Haute Borne."""

    windows_per_day: int = parameter(12, "windows", "often enough to raise a large step within hours")
    stride: int = parameter(12, "rows", "a day's rows over `windows_per_day`")

    # Limits
    wandering: float = parameter(3.5, "deviations", "of a sensor's bias over the reference period's windows")
    standard_errors: float = parameter(3.0, "standard errors", "the usual three sigma")
    rise_share: float = parameter(
        0.4, "of the spread", "2 °C mean much in regulated oil, nothing in a winding"
    )
    rise_factors: tuple[float, float] = parameter(
        (0.8, 1.6), "factors", "how far `rise_share` may move a limit"
    )
    cooling_factor: float = parameter(2.0, "factor", "a part that runs cool has usually been serviced")
    angle: float = parameter(1.0, "°", "the least that matters in a blade's pitch")
    share_of_reading: float = parameter(0.08, "share", "the gain error of an ordinary transducer, with room")
    share_of_power: float = parameter(0.05, "share", "the uncertainty of a measured power curve")
    share_of_spread: float = parameter(0.03, "of the spread", "for readings near zero")
    unforeseeable_limit: float = parameter(6.0, "spreads", "for weather that no other sensor can vouch for")

    # The CUSUM (Page, 1954), one for each sensor and direction
    reference_value: float = parameter(
        0.9, "level", "just under the limit, so that a bias at the limit adds up"
    )
    decision_limit: float = parameter(3.0, "summed levels", "three windows at twice the reference value")
    thermal_weight: float = parameter(1.0, "factor", "temperatures are steady, so each window counts in full")
    other_weight: float = parameter(0.25, "factor", "fans, pitch and vibration have odd half-days")

    # Episodes
    lasting_level: float = parameter(0.6, "level", "hysteresis: what has begun goes on at this")
    shortest_grace: int = parameter(84, "windows", "a week, since some faults show only in some weather")
    longest_grace: int = parameter(
        360, "windows", "a month, for what has lasted long or has come back before"
    )
    companion_grace: int = parameter(36, "windows", "three days, for any but the first cause")
    same_moment: int = parameter(2, "windows", "sensors confirmed this close together share a cause")
    same_component: int = parameter(24, "windows", "two days, the same for sensors of one component")
    size_windows: int = parameter(36, "windows", "three days, over which the size is the median")
    trend_windows: int = parameter(168, "windows", "two weeks, over which the trend is told")
    onset_tolerance: float = parameter(
        0.02, "share", "of fits this close to the best, the latest dates a step"
    )
    accepted_margin: float = parameter(1.1, "factor", "the scatter allowed on top of an accepted deviation")

    # Gravity by size alone, for what is not a temperature
    warning_level: float = parameter(1.5, "level", "clear of the limit")
    critical_level: float = parameter(4.0, "level", "beyond anything in the healthy turbines")
    rising_weight: float = parameter(
        1.6, "factor", "what grows is as urgent as a steady one this much larger"
    )


PARAMETERS = Parameters()

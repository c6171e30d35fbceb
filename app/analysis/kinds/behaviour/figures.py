"""What is measured of a lasting deviation, besides its causes."""

from dataclasses import dataclass

from app.analysis.detection.findings import Figures


@dataclass(frozen=True)
class BehaviourFigures(Figures):
    """Of the first cause, in its unit. All but `worst` are known only for heat."""

    worst: float | None = None  # the largest lasting deviation
    at_low_load: float | None = None  # the deviation there
    when_cold: float | None = None  # the deviation after the turbine has stood for hours
    usual_rise: float | None = None  # over the outdoor air, at full load
    at_full_load: float | None = None  # the reading to be expected there, with the deviation
    highest_known: float | None = None  # in the reference period

    def passes_highest(self) -> bool | None:
        if self.at_full_load is None or self.highest_known is None:
            return None
        return self.at_full_load > self.highest_known

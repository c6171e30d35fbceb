"""An urgency is a part's excess heat, in multiples of the least that matters, times the factors that apply."""

from dataclasses import dataclass

from app.analysis.drifts import Cusum
from app.analysis.parameters import parameter


@dataclass(frozen=True)
class Parameters:
    """Unless it says otherwise, a value was chosen on the EDP data, with and without added faults."""

    # Corroboration by the heat model
    least_blocks: int = parameter(3, "blocks", "fewer say nothing")
    confirming: Cusum = parameter(
        Cusum(0.5, 2.5, 2.0, 0.3, 8.0), "levels", "two methods need half of what one does"
    )
    promptly: int = parameter(720, "steps", "five days, after which it takes `confirming_late`")
    confirming_late: Cusum = parameter(
        Cusum(0.8, 4.0, 2.0, 0.3, 8.0), "levels", "nearly what one method needs"
    )
    size_blocks: int = parameter(32, "blocks", "four days of running, over which its size is the mean")
    least_mean: float = parameter(1.0, "K", "over those days; a +6 K step gets there within a day")
    plain: float = parameter(
        1.8, "errors of the heat model", "so much, over `least_blocks`, need not wait for that"
    )
    benefit: float = parameter(1.25, "factor", "its mean over all loads is short of the size at full load")
    before: int = parameter(168, "blocks", "three weeks, in which a part may have run cooler than its model")
    patience: int = parameter(
        288, "steps", "two days for it to say something, before a finding goes without it"
    )

    # Joining
    already_warm: float = parameter(0.4, "of the heat model's limit", "a sensor that rose with its component")
    in_proportion: float = parameter(
        0.5, "share", "of its level that the other sensors show, when a cooler fails"
    )
    after_repair: int = parameter(17_280, "steps", "120 days in which a logged repair explains a cooler part")

    # Risk
    notable_rise: float = parameter(2.6, "K", "the least that a technician would look at")
    notable_share: float = parameter(0.09, "of the rise over ambient", "the same, for a part that runs hot")
    warning: float = parameter(2.0, "urgency", "twice the least that can be told from normal")
    critical: float = parameter(6.0, "urgency", "beyond anything in the healthy turbines")
    bearing: float = parameter(1.4, "factor", "heat is how a bearing fails, and it takes its shaft along")
    housing: float = parameter(0.6, "factor", "the air in a nacelle, hub or cabinet is no part")
    rising: float = parameter(1.3, "factor", "what grows leaves less time")
    near_highest: float = parameter(
        1.3, "factor", "at full load it will pass the highest that the part has seen"
    )
    agreed: float = parameter(1.2, "factor", "two methods with different blind spots have found it")
    harmless_after: tuple[int, int] = parameter(
        (4320, 12_960), "steps", "30 days at `info`, 90 as a steady warning"
    )


PARAMETERS = Parameters()

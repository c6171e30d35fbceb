"""How the heat model confirms a deviation, and which deviations are one problem."""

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
    least_errors: float = parameter(
        0.6, "errors of the heat model", "on a noisy sensor, half the claimed size will do"
    )
    before: int = parameter(168, "blocks", "three weeks, in which a part may have run cooler than its model")
    patience: int = parameter(
        288, "steps", "two days for it to say something, before a finding goes without it"
    )

    # A further rise
    earlier_blocks: int = parameter(48, "blocks", "about ten days, against whose median it is measured")
    further: Cusum = parameter(
        Cusum(0.9, 4.0, 2.5, 0.5, 6.0), "levels", "a day at one and a half times the limit"
    )

    # Joining
    already_warm: float = parameter(0.4, "share", "of its excess, which a twin already had days before")
    in_proportion: float = parameter(
        0.5, "share", "of its level that the other sensors show, when a cooler fails"
    )
    after_repair: int = parameter(17_280, "steps", "120 days in which a logged repair explains a cooler part")
    harmless_after: int = parameter(4320, "steps", "30 days at `info`, after which a change ends by itself")


PARAMETERS = Parameters()

"""Lengths count running rows, since much is flat at a stop that otherwise never is."""

from dataclasses import dataclass

from app.analysis.parameters import parameter


@dataclass(frozen=True)
class Parameters:
    margin: float = parameter(
        2.5, "factor", "flat runs have an exponential tail: a year rarely doubles the record"
    )
    shortest_rows: int = parameter(36, "rows", "six hours, the least that makes a sensor stuck or missing")
    block_rows: int = parameter(72, "rows", "twelve hours, over which a sensor's range is taken")
    shortest_blocks: int = parameter(3, "blocks", "the least that makes its variance collapsed")
    least_history: int = parameter(504, "rows", "seven blocks, to learn a sensor's baseline from")
    shortest_rest: int = parameter(432, "rows", "a storm can hold a turbine at rated speed for three days")
    saturated_rows: int = parameter(
        1008, "rows", "a gale holds a sensor at its limit for days, hardly for a week"
    )
    mostly: float = parameter(0.6, "share", "of the time at one value, as a heater that is usually off")
    fence_spans: float = parameter(3.0, "ranges", "beyond the reference period's, as Tukey's far fences")
    impossible_rows: int = parameter(3, "rows", "an impossible reading soon proves a defect")
    unfamiliar_rows: int = parameter(18, "rows", "one merely far outside the reference may be a grid test")
    grace: int = parameter(288, "steps", "two days: a loose contact is one defect, not one a day")
    same_moment: int = parameter(6, "steps", "sensors that fail within an hour share a cause")


PARAMETERS = Parameters()

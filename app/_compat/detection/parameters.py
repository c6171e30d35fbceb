"""Parameter objects whose fields have since been shared out among models and kinds."""

from dataclasses import dataclass, field, fields, make_dataclass
from typing import Any

from app.analysis.detection import context, heat_risk
from app.analysis.kinds.behaviour import parameters as behaviour
from app.analysis.kinds.derating import detector as derating
from app.analysis.kinds.overheating import detector as overheating
from app.analysis.kinds.sensor_defect import kind as sensor_defect
from app.analysis.normal_behaviour import power


def gathered(names: str, *homes: Any) -> Any:
    """A frozen dataclass with these fields in this order, each from the first of the modules that has it."""
    known = {each.name: each for home in reversed(homes) for each in fields(home.PARAMETERS)}
    wanted = [known[name] for name in names.split()]
    declared = [
        (each.name, each.type, field(default=each.default, metadata=each.metadata)) for each in wanted
    ]
    return make_dataclass("Parameters", declared, frozen=True)


class _Retired:
    @dataclass(frozen=True)
    class PARAMETERS:
        benefit: float = 1.25
        harmless_after: tuple[int, int] = (4320, 12_960)


DeratingParameters = gathered(
    "lowest highest flat shortfall same_level rows forgets released reopens_within reopens habitual",
    derating,
    power,
)
JudgingParameters = gathered(
    "least_blocks confirming promptly confirming_late size_blocks least_mean plain benefit before patience together "
    "at_once lull already_warm in_proportion heat_of_a_loss after_repair notable_rise notable_share warning critical "
    "bearing housing rising near_highest costly_share costly_hours agreed slight_gain harmless_after",
    *(_Retired, behaviour, heat_risk, context, overheating, sensor_defect),
)
DERATING, JUDGING = DeratingParameters(), JudgingParameters()

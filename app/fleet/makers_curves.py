"""The maker's power curve: one for a whole farm, and one for any turbine that differs."""

from collections.abc import Iterable

from sqlalchemy.orm import Session

from app.fleet.setting_changes import changing
from app.fleet.tables import Farm, Turbine

_WHOLE_FARM = "*"


def makers_curve(farm: Farm, turbine: Turbine) -> list[tuple[float, float]]:
    """Return wind speeds in m/s with their powers in kW, up to the cut-out. Empty if none was imported."""
    points = farm.power_curves.get(str(turbine.id)) or farm.power_curves.get(_WHOLE_FARM, [])
    cut_out = max((wind for wind, power in points if power > 0), default=0)
    return [(wind, power) for wind, power in points if wind <= cut_out]


def store_makers_curve(
    session: Session, farm: Farm, points: Iterable[tuple[float, float]], turbine: Turbine | None
) -> bool:
    """Replace the curve of a turbine, or else the farm's. Return whether it differs from the one stored."""
    before, key = farm.power_curves or {}, _WHOLE_FARM if turbine is None else str(turbine.id)
    with changing(session, farm, ["power_curves"]):
        farm.power_curves = before | {key: [list(each) for each in points]}
    return farm.power_curves != before

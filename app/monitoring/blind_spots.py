"""What a farm's turbines are not checked for, and why. Silence is only worth something beside this."""

from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.fleet.tables import Farm, Turbine
from app.monitoring.tables import DetectorModel, ModelVersion

SOURCE_NAMES = {
    "autoencoder": "Autoencoder",
    "sensor_checks": "Sensor checks",
    "data_link": "Data link",
    "standstill": "Standstill",
    "derating": "Derating",
    "power_curve": "Power curve",
    "wind_vane": "Wind vane",
    "heat_model": "Heat model",
    "overheating": "Overheating",
}
_ALONE = (
    "No other turbine of the farm has a model. So a loss of power shows only from about 12 %, it cannot be told "
    "from an anemometer's drift, and the season is not taken out of the temperatures."
)


class BlindSpot(BaseModel):
    source: str
    name: str
    reason: str
    turbines: list[str]


def blind_spots(session: Session, farm: Farm) -> list[BlindSpot]:
    active = (
        select(Turbine.name, DetectorModel.refusals)
        .select_from(Turbine)
        .join(ModelVersion)
        .join(DetectorModel)
    )
    rows = session.execute(
        active.where(Turbine.farm_id == farm.id, ModelVersion.active).order_by(Turbine.name)
    ).all()
    affected: dict[tuple[str, str], list[str]] = (
        {("neighbours", _ALONE): [rows[0].name]} if len(rows) == 1 else {}
    )
    for turbine, refusals in rows:
        for refusal in refusals.items():
            affected.setdefault(refusal, []).append(turbine)
    return [
        BlindSpot(
            source=source,
            name=SOURCE_NAMES.get(source, source.capitalize()),
            reason=reason,
            turbines=turbines,
        )
        for (source, reason), turbines in affected.items()
    ]

"""A farm's zone and liveness. Its alerts' sentences follow the zone."""

from sqlalchemy.orm import Session

from app.alerts.sentences import reword_alerts
from app.fleet.configuration import zone_name
from app.fleet.farms import lock_farm_name, lock_turbines
from app.fleet.setting_changes import changing
from app.fleet.tables import Farm


def configure_farm(
    session: Session, farm: Farm, *, timezone: str | None = None, live: bool | None = None
) -> None:
    """The zone is for showing times and for reading later files. What is stored stays at its UTC time."""
    lock_farm_name(session, farm.name)
    if timezone is not None and (zone := zone_name(timezone)) != farm.timezone:
        lock_turbines(session, farm)
        with changing(session, farm, ["timezone"]):
            farm.timezone = zone
        reword_alerts(session, farm)
    if live is not None:
        farm.live = live
    session.flush()

"""Which of the turbines and farms that an import made must outlast its revert, for what people have put in them."""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import exists, select
from sqlalchemy.orm import Session

from app.accounts.tables import ApiToken, User
from app.alerts.notifications.tables import Target
from app.alerts.rules.tables import Rule
from app.fleet.configuration import LAYOUT_RANGES
from app.fleet.setting_changes import Configured, key_of
from app.fleet.tables import (
    Farm,
    Import,
    LogbookEntry,
    MovedStop,
    Sensor,
    SettingChange,
    SettingOwner,
    SqlSource,
    StatusCode,
    Turbine,
)
from app.monitoring.sensor_models.tables import VirtualSensor
from app.monitoring.tables import ExcludedSensor, ReferencePeriod

_NO_SETTINGS = ("id", "name", "descriptions", "statements", "log_clock", "power_curves")  # columns


class Remains:
    """Answers for the state after the revert, and so can be asked before it."""

    def __init__(self, session: Session, record: Import) -> None:
        self._session, self._record = session, record
        self.settings: dict[tuple[SettingOwner, str], dict[str, Mapping[str, Any]]] = {}
        for change in session.scalars(select(SettingChange).filter_by(import_id=record.id)):
            self.settings.setdefault((change.owner, change.key), {})[change.field] = change.before

    def earlier(self, thing: Configured) -> Mapping[str, Mapping[str, Any]]:
        """By field, what the revert puts back."""
        return self.settings.get(key_of(thing), {})

    def keeps_turbine(self, turbine: Turbine) -> bool:
        """Whether someone has named or placed it, or entered anything about it."""
        earlier = self.earlier(turbine)
        tables = (MovedStop, ReferencePeriod, ExcludedSensor, Rule)
        entries = exists().where(
            LogbookEntry.turbine_id == turbine.id, LogbookEntry.import_id.is_distinct_from(self._record.id)
        )
        return (
            bool(earlier["name"]["aliases"] if "name" in earlier else turbine.aliases)
            or any(getattr(turbine, field) is not None for field in LAYOUT_RANGES if field not in earlier)
            or self._any(entries, *(exists().where(table.turbine_id == turbine.id) for table in tables))
        )

    def keeps_farm(self, farm: Farm) -> bool:
        """Whether someone has set anything for it, its sensors or its codes, or has been given access to it."""
        session, earlier = self._session, self.earlier(farm)
        sensors = session.scalars(select(Sensor).filter_by(farm_id=farm.id)).all()
        codes = session.scalars(select(StatusCode).filter_by(farm_id=farm.id, corrected=True))
        limits = (ids for table in (User, ApiToken) for ids in session.scalars(select(table.farm_ids)))
        return (
            any(
                getattr(farm, column.name) != getattr(column.default, "arg", None)
                for column in Farm.__table__.columns
                if column.name not in (*_NO_SETTINGS, *earlier)
            )
            or any(
                each.formula
                or each.limits
                or {*each.corrections, *["excluded"] * each.excluded} - {*self.earlier(each)}
                for each in sensors
            )
            or bool(farm.log_clock.get("is_stated"))
            or any(not self.earlier(code) for code in codes)
            or any(farm.id in (ids or ()) for ids in limits)
            or self._any(
                *(
                    exists().where(each.farm_id == farm.id)
                    for each in (SqlSource, Target, VirtualSensor, Rule)
                )
            )
        )

    def _any(self, *conditions: Any) -> bool:
        return any(self._session.execute(select(*conditions)).one())

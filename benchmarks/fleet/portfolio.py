"""A simulated operator's farms. A few turbines are really trained and scored, and the others are copies of them."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import pandas as pd

from app.database.connection import Database
from app.demo.files import write_farm
from app.demo.spec import FarmSpec, Fault, FaultKind
from app.fleet.tables import Farm
from app.settings import Settings
from benchmarks.fleet.copies import copy_turbines, farm_name, turbine_name
from benchmarks.offshore.files import ISO_UTC
from benchmarks.offshore.processes import run_command
from benchmarks.small_farm import signals_of

_TRAINING_DAYS = 60


@dataclass(frozen=True)
class Portfolio:
    farms: int = 25
    turbines_per_farm: int = 40
    sensors: int = 60
    originals: int = 10
    scored_days: int = 90

    @property
    def turbines(self) -> int:
        return self.farms * self.turbines_per_farm

    @property
    def farm_names(self) -> list[str]:
        return [farm_name(number) for number in range(1, self.farms + 1)]

    @cached_property
    def spec(self) -> FarmSpec:
        """One turbine has a fault that has grown for weeks. Another overheats an hour after the live rows' midnight."""
        healthy = FarmSpec(
            self.originals,
            self.sensors,
            days=_TRAINING_DAYS + self.scored_days + 2,
            training_days=_TRAINING_DAYS,
        )
        midnight = healthy.end - timedelta(days=2)
        slow = Fault.usual(FaultKind.BEARING_HEATING, turbine="WT01", starts_at=midnight - timedelta(days=30))
        sudden = replace(slow, turbine="WT02", starts_at=midnight, size=45.0, growth_days=0.04)
        return replace(healthy, faults=(slow, sudden))

    @property
    def live_from(self) -> datetime:
        """An hour to midnight, so that the first samples end a day and bring a review of every turbine."""
        return self.spec.end - timedelta(days=2, hours=1)

    def rows_at(self, stamp: datetime) -> list[dict[str, Any]]:
        """One farm's live sample."""
        originals = [frame.loc[stamp].dropna().to_dict() for frame in self._live_signals]
        return [
            {"turbine": turbine_name(place + 1), "timestamp": f"{stamp:{ISO_UTC}}"}
            | originals[place % self.originals]
            for place in range(self.turbines_per_farm)
        ]

    @cached_property
    def _live_signals(self) -> list[pd.DataFrame]:
        return [frame[self.live_from :] for frame in signals_of(self.spec).values()]


def build(settings: Settings, database: Database, portfolio: Portfolio) -> None:
    paths = write_farm(portfolio.spec, settings.home / "files")
    for path in paths:
        table = pd.read_csv(path, dtype=str)
        if times := [name for name in ("timestamp", "start") if name in table]:
            table[table[times[0]] < f"{portfolio.live_from:{ISO_UTC}}"].to_csv(path, index=False)
    with database.writing() as session:
        session.add(Farm(name=farm_name(1), simulated=True, price_per_mwh=80, currency="EUR"))
    run_command(
        settings,
        "run",
        *paths,
        "--farm",
        farm_name(1),
        "--train-until",
        portfolio.spec.train_until.isoformat(),
    )
    with database.writing() as session:
        copy_turbines(session, farms=portfolio.farms, turbines_per_farm=portfolio.turbines_per_farm)

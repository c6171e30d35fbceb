"""Standstills and deratings are added to real signals, one at a time, and the report is asked what was lost."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from app.database.connection import Database
from app.fleet.farms import farm_sensors, get_farm, get_sensor, get_turbine, list_turbines
from app.fleet.store.signals import read_signals, write_signals
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.reports.report import current_report
from app.times import parse_time
from app.vocabulary import STEP, Statistic

RATED_KW = 2000  # about, on both farms
LEAST_MWH_A_DAY = 2.0  # a fault in a calm removes nothing that could be measured
AROUND = timedelta(days=7)  # counted too, so that a loss that is booked beside the fault is an error


@dataclass(frozen=True)
class DataSet:
    name: str
    files: str
    power: str
    start: str  # of the time that faults are added to
    end: str
    possible_power: str = ""


@dataclass(frozen=True)
class Fault:
    name: str
    days: int
    cap: float | None  # a share of rated power; None for a standstill
    share: float = 1.0  # of the power that is left below rated power


@dataclass(frozen=True)
class Trial:
    turbine: str
    start: datetime
    removed_mwh: float
    reported_mwh: float  # the rise of the whole farm's loss

    @property
    def error(self) -> float:
        return self.reported_mwh / self.removed_mwh - 1


DATA_SETS = (
    DataSet("EDP", "edp/signals-*", "Grd_Prod_Pwr_Avg", "2017-06-01", "2018-01-01", "Grd_Prod_PsblePwr_Avg"),
    DataSet("La Haute Borne", "la-haute-borne/*.csv.gz", "P_avg", "2014-01-01", "2016-01-01"),
)
FAULTS = (
    Fault("Standstill of 3 days", 3, None),
    Fault("Standstill of 8 days", 8, None),
    Fault("10 days at 60 %", 10, 0.6),
    Fault("5 days at 30 %", 5, 0.3),
    Fault("21 days of 7 % less power", 21, 1.1, 0.93),
)
LONG_OUTAGES = {
    "for two months": ("2015-03-01", "2015-05-01"),
    "from its first row": ("2014-01-01", "2016-01-01"),
}


def import_data_set(database: Database, data: Path, data_set: DataSet) -> None:
    sources = [file_source(file, ReadOptions()) for file in sorted(data.glob(data_set.files))]
    run_import(database, sources, farm=data_set.name)
    # The controller's possible power would still hold the power that a trial takes away, and so give the answer.
    with database.writing() as session:
        for sensor in farm_sensors(session, get_farm(session, data_set.name).id):
            if sensor.name == data_set.possible_power:
                sensor.statistic = Statistic.OTHER


def trials(database: Database, data_set: DataSet, fault: Fault, seed: int) -> Iterator[Trial]:
    """At random turbines and times, without end."""
    chance, length = np.random.default_rng(seed), timedelta(days=fault.days)
    first, last = parse_time(data_set.start), parse_time(data_set.end) - length
    while True:
        start = first + int(chance.integers((last - first) // STEP)) * STEP
        with database.reading() as session:
            farm = get_farm(session, data_set.name)
            turbines, sensor = list_turbines(session, farm), get_sensor(session, farm, data_set.power)
            turbine = turbines[chance.integers(len(turbines))]
            real = read_signals(session, turbine, start=start, end=start + length, sensors=[sensor])
        level = -5 if fault.cap is None else fault.cap * RATED_KW
        faulty = np.minimum(
            real.mask((real > 0) & (real < 0.98 * RATED_KW), (real * fault.share).round(2))
            if fault.share < 1
            else real,
            (level + chance.normal(0, 2, real.shape)).round(1),
        )
        faulty = faulty.mask(real.diff() == 0).ffill().where(real.notna())  # a dead link still repeats
        removed = float((real - faulty).sum().iloc[0]) / 6000
        if removed >= LEAST_MWH_A_DAY * fault.days / (1 if fault.cap is None else 4):
            period = start - AROUND, start + length + AROUND
            before = current_report(database, farm.name, *period).total.total_lost_mwh
            _write(database, farm.name, turbine.name, faulty, sensor.slot)
            after = current_report(database, farm.name, *period).total.total_lost_mwh
            _write(database, farm.name, turbine.name, real, sensor.slot)
            yield Trial(turbine.name, start, removed, after - before)


def long_outages(database: Database, data_set: DataSet, *times: str) -> Iterator[tuple[float, Trial]]:
    """Stop each turbine in turn. Yield the farm's time availability, and the rise of its loss."""
    start, end = map(parse_time, times)
    before = current_report(database, data_set.name, start, end).total
    with database.reading() as session:
        farm = get_farm(session, data_set.name)
        turbines, sensor = list_turbines(session, farm), get_sensor(session, farm, data_set.power)
    for turbine in turbines:
        with database.reading() as session:
            real = read_signals(session, turbine, start=start, end=end, sensors=[sensor])
        _write(database, farm.name, turbine.name, real * 0 - 5, sensor.slot)
        after = current_report(database, farm.name, start, end).total
        _write(database, farm.name, turbine.name, real, sensor.slot)
        removed, booked = (
            before.produced_mwh - after.produced_mwh,
            after.total_lost_mwh - before.total_lost_mwh,
        )
        yield after.time_availability or 0, Trial(turbine.name, start, removed, booked)


def _write(database: Database, farm: str, turbine: str, power: pd.DataFrame, slot: int) -> None:
    with database.writing() as session:
        write_signals(session, get_turbine(session, get_farm(session, farm), turbine), power, [slot])

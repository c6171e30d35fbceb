"""Training a farm's fault diagnosis."""

import re
from dataclasses import replace

import pandas as pd
from sqlalchemy.orm import Session

from app.analysis.diagnosis.report import DiagnosisSettings
from app.analysis.diagnosis.training import train_diagnoser
from app.analysis.sequences import code_order
from app.database.connection import Database
from app.errors import NotEnoughDataError
from app.fleet.farms import farm_sensors, list_turbines
from app.fleet.store.signals import read_signals
from app.fleet.tables import Turbine
from app.insights.inputs import input_sensors
from app.insights.recognition import pack_diagnoser
from app.insights.results import DiagnosisResult
from app.insights.status_log import check_diagnosable, fault_codes, known_codes, read_log
from app.insights.store import Scope, data_revision, save_result
from app.times import wall_clock
from app.vocabulary import STEP

DEFAULT_FAULTS = 5
_HARMLESS = re.compile(r"info|notice|\b(?:ok|normal|none)\b", re.IGNORECASE)


def update_diagnosis(database: Database, scope: Scope, *, settings: DiagnosisSettings) -> DiagnosisResult:
    """Train, evaluate and store, in transactions of its own."""
    with database.reading() as session:
        check_diagnosable(session, scope, settings.codes)
        revision, log = data_revision(session, scope), read_log(session, scope)
        turbines = {turbine.name: turbine for turbine in list_turbines(session, scope.farm)}
        if not settings.codes:
            settings = replace(
                settings, codes=_commonest_faults(session, scope, _with_signals(log, turbines))
            )
        units = {sensor.name: sensor.unit for sensor in farm_sensors(session, scope.farm.id)}
        messages = {code: known.message for code, known in known_codes(session, scope.farm).items()}
        faults = fault_codes(session, scope.farm)

    def read(name: str) -> pd.DataFrame:
        with database.reading() as session:
            sensors, _ = input_sensors(session, turbines[name])
            return read_signals(session, turbines[name], sensors=sensors)

    diagnoser, report = train_diagnoser(
        read, log, settings=settings, units=units, messages=messages, fault_codes=faults
    )
    result = DiagnosisResult(**vars(report), settings=settings, computed_at=wall_clock())
    with database.writing() as session:
        save_result(session, scope, result, revision=revision, model=pack_diagnoser(diagnoser))
    return result


def _with_signals(log: pd.DataFrame, turbines: dict[str, Turbine]) -> pd.DataFrame:
    """The events that start within their turbine's signals."""
    firsts = {name: turbine.first_stamp for name, turbine in turbines.items()}
    lasts = {name: turbine.last_stamp for name, turbine in turbines.items()}
    first, last = (pd.to_datetime(log["turbine"].map(stamps), utc=True) for stamps in (firsts, lasts))
    return log[(log["starts_at"] >= first) & (log["starts_at"] < last + STEP)]


def _commonest_faults(session: Session, scope: Scope, log: pd.DataFrame) -> tuple[str, ...]:
    """Where fewer than five codes are known faults, warnings and unexplained codes fill the places."""
    if log.empty:
        raise NotEnoughDataError(
            f"{scope.title} has no signals for the turbines and period of its status log. Import them first."
        )
    known, faults = known_codes(session, scope.farm), set(fault_codes(session, scope.farm))
    grades = log["event_type"].where(log["event_type"] != "", log["category"])
    suspect = set(log.loc[~grades.str.contains(_HARMLESS), "code"])
    unexplained = {code for code in suspect if known[code].mode is None and not known[code].hidden}
    counts = log.loc[log["code"].isin(faults | unexplained), "code"].value_counts()
    if counts.empty:
        raise NotEnoughDataError(
            f"{scope.title} has no code that counts as a fault. Pick the codes yourself."
        )
    ranked = sorted(counts.index, key=lambda code: (code not in faults, -counts[code], code_order(code)))
    return tuple(ranked[:DEFAULT_FAULTS])

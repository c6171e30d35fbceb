"""Training a farm's fault diagnosis."""

import re
from dataclasses import replace

import pandas as pd
from sqlalchemy.orm import Session

from app.alerts.lost_energy import update_lost_energy
from app.analysis.diagnosis.labels import SAME_EPISODE_WITHIN
from app.analysis.diagnosis.report import MIN_EPISODES, DiagnosisSettings
from app.analysis.diagnosis.training import train_diagnoser
from app.analysis.sequences import code_order
from app.analysis.stoppages import by_cost, first_alarms
from app.database.connection import Database
from app.errors import NotEnoughDataError
from app.fleet.farms import farm_sensors, list_turbines, lock_turbines
from app.fleet.status_log.clocks import log_clock
from app.fleet.status_log.lining_up import line_up_log
from app.fleet.store.signals import read_signals
from app.fleet.tables import EventTiming, Turbine
from app.ingest.checks.clock import LogClock
from app.insights.inputs import input_sensors
from app.insights.recognition import pack_diagnoser
from app.insights.results import DiagnosisResult
from app.insights.status_log import check_diagnosable, fault_codes, known_codes, read_log
from app.insights.stoppages import Stoppages, read_stoppages
from app.insights.store import Scope, data_revision, save_result
from app.ledger.accounting import existing_farm
from app.times import wall_clock
from app.vocabulary import STEP

DEFAULT_FAULTS = 5
_MOST_LEARNABLE = 8  # each takes some seconds
_HARMLESS = re.compile(r"info|notice|\b(?:ok|normal|none)\b", re.IGNORECASE)


def update_diagnosis(database: Database, scope: Scope, *, settings: DiagnosisSettings) -> DiagnosisResult:
    """Train, evaluate and store, in transactions of its own."""
    if not scope.farm.log_clock:  # as in a farm that an earlier release stored
        with database.writing() as session:
            farm = existing_farm(session, scope.farm.id)
            line_up_log(session, farm, lock_turbines(session, farm))
    update_lost_energy(database, scope.farm.id)
    with database.reading() as session:
        check_diagnosable(session, scope, settings.codes)
        revision, log = data_revision(session, scope), read_log(session, scope)
        turbines = {turbine.name: turbine for turbine in list_turbines(session, scope.farm)}
        stops = read_stoppages(session, scope)
        if not settings.codes:
            settings = replace(
                settings, codes=_default_faults(session, scope, _with_signals(log, turbines), stops)
            )
        units = {sensor.name: sensor.unit for sensor in farm_sensors(session, scope.farm.id)}
        messages = {code: known.message for code, known in known_codes(session, scope.farm).items()}
        faults = fault_codes(session, scope.farm)
        events = _lined_up(_lasting_their_stops(log, stops), log_clock(session, scope.farm.id))

    def read(name: str) -> pd.DataFrame:
        with database.reading() as session:
            sensors, _ = input_sensors(session, turbines[name])
            return read_signals(session, turbines[name], sensors=sensors)

    diagnoser, report = train_diagnoser(
        read,
        events,
        settings=settings,
        units=units,
        messages=messages,
        fault_codes=faults,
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


def _lasting_their_stops(log: pd.DataFrame, stops: Stoppages) -> pd.DataFrame:
    """A first alarm that the log never ends lasts as long as its stoppage."""
    ends = {(each.turbine, each.code, each.starts_at): each.ends_at for each in stops.stoppages}
    unended = log[log["ends_at"].isna() & log["code"].isin({each.code for each in stops.stoppages})]
    found = [
        ends.get(key) for key in zip(unended["turbine"], unended["code"], unended["starts_at"], strict=True)
    ]
    return log.assign(
        ends_at=log["ends_at"].fillna(pd.Series(pd.to_datetime(found, utc=True), unended.index))
    )


def _lined_up(log: pd.DataFrame, clock: LogClock) -> pd.DataFrame:
    """The events by the clock of the signals. The runs of a status column have that already."""
    if not clock.reach:
        return log
    shifts = pd.to_timedelta(log["starts_at"].map(clock.shift_at)).where(
        log["timing"] != EventTiming.SAMPLED, pd.Timedelta(0)
    )
    return log.assign(starts_at=log["starts_at"] + shifts, ends_at=log["ends_at"] + shifts)


def _default_faults(session: Session, scope: Scope, log: pd.DataFrame, stops: Stoppages) -> tuple[str, ...]:
    """The faults that have enough episodes to learn from, by the cost of the stoppages that they began.

    Where none has, the costliest are taken all the same, so that the result says why they cannot be recognised.
    """
    if log.empty:
        raise NotEnoughDataError(
            f"{scope.title} has no signals for the turbines and period of its status log. Import them first."
        )
    known, faults = known_codes(session, scope.farm), set(fault_codes(session, scope.farm))
    grades = log["event_type"].where(log["event_type"] != "", log["category"])
    suspect = set(log.loc[~grades.str.contains(_HARMLESS), "code"])
    unexplained = {
        code
        for code in suspect
        if known[code].mode is None and not (known[code].hidden or known[code].is_routine)
    }
    counts = log.loc[log["code"].isin(faults | unexplained), "code"].value_counts()
    if counts.empty:
        raise NotEnoughDataError(
            f"{scope.title} has no code that counts as a fault. Pick the codes yourself."
        )
    with_signals = set(log["turbine"])
    seen = [each for each in stops.stoppages if each.turbine in with_signals]
    costs = {each.code: by_cost(each) for each in first_alarms(seen)}
    ranked = sorted(
        counts.index,
        key=lambda code: (code not in faults, costs.get(code, (0, 0)), -counts[code], code_order(code)),
    )
    pauses = log.sort_values("starts_at").groupby(["turbine", "code"])["starts_at"].diff()
    episodes = (~(pauses <= SAME_EPISODE_WITHIN)).groupby(log["code"]).sum()
    learnable = [code for code in ranked if episodes[code] >= MIN_EPISODES]
    known_faults = [code for code in learnable if code in faults]
    return tuple(known_faults[:_MOST_LEARNABLE] or (learnable or ranked)[:DEFAULT_FAULTS])

"""Each of EDP's turbines in turn joins the other three in June 2017, with no past and no model."""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import date
from functools import partial
from itertools import cycle, islice

import numpy as np
import pandas as pd
from sqlalchemy import func, select

from app.alerts.tables import Alert
from app.fleet.farms import get_farm, get_turbine
from app.fleet.logbook import read_entries, store_entries
from app.fleet.tables import Turbine
from app.monitoring.tables import TurbineDay
from app.monitoring.upkeep.merging import delete_turbine
from app.vocabulary import AlertKind, Severity
from benchmarks.detection.component_faults import DAY, SLOW, Added, Adder, Bench, runaway, standstill
from benchmarks.detection.report import table
from benchmarks.renewal.sites import Site
from benchmarks.trained_farm import EDP_TRAINED_UNTIL as JOINS
from benchmarks.trained_farm import FARM, TrainedTurbine

_EACH = 5  # faults of a kind on each turbine
_MONTH = JOINS + 30 * DAY


def new_turbines(
    site: Site, farm: Sequence[TrainedTurbine], parts: Collection[str], random: np.random.Generator
) -> str:
    """`site` has scored all of the turbines with their full models."""
    rows, found = [], Counter[str]()
    slow = cycle([partial(fault, component=component) for fault, component in SLOW])
    for turbine in farm:
        name = turbine.turbine.name
        with site.copy() as others:
            _forget(others, name)
            for _ in range(_EACH * ("sudden" in parts)):
                found.update(_sudden_faults(others, turbine, random))
            others.add({name: turbine.signals[:_MONTH].iloc[:-1]})
            others.score(name)
            for add in islice(slow, _EACH * ("slow" in parts)):
                found.update(_slow_fault(others, turbine, add, random))
            if "untouched" in parts:
                others.add({name: turbine.signals[_MONTH:]})
                others.score(name)
                rows.append(
                    [
                        name,
                        *(
                            figure(each, name)
                            for figure in (_warnings, _in_december)
                            for each in (others, site)
                        ),
                    ]
                )
    counts = ([kind, f"{count} of {_EACH * len(farm)}"] for kind, count in found.items())
    header = [
        "New turbine",
        "Warnings",
        "With a full model",
        "Rows assessed in December",
        "With a full model",
    ]
    return f"{table(['Fault on a new turbine', 'Raised in time'], counts)}\n\n{table(header, rows)}"


def _forget(site: Site, name: str) -> None:
    """All but its logbook."""
    with site.database.writing() as session:
        farm = get_farm(session, FARM)
        turbine = get_turbine(session, farm, name)
        entries = read_entries(session, turbine)
        delete_turbine(session, farm, turbine)
        session.add(anew := Turbine(farm_id=farm.id, name=name))
        session.flush()
        store_entries(session, anew, [each for each in entries if each[0] >= JOINS])


def _sudden_faults(others: Site, turbine: TrainedTurbine, random: np.random.Generator) -> dict[str, int]:
    """A standstill and a runaway in its first two weeks. A draw is repeated if they meet, or if no wind tests one."""
    while True:
        bench = Bench(turbine.setup, turbine.knowledge, turbine.signals, turbine.modes, random)
        stop, heat = (
            add(bench, (JOINS + 14 * DAY * random.uniform()).floor("10min")) for add in (standstill, runaway)
        )
        if stop.deadline is not pd.NaT and not stop.start - DAY < heat.start < stop.end + DAY:
            break
    alerts = _alerts_with(others, turbine.turbine.name, bench.finished()[: JOINS + 18 * DAY])
    return {
        each.name: int(any(_is_about(alert, each, each.deadline) for alert in alerts))
        for each in (stop, heat)
    }


def _slow_fault(
    others: Site, turbine: TrainedTurbine, add: Adder, random: np.random.Generator
) -> dict[str, int]:
    bench = Bench(turbine.setup, turbine.knowledge, turbine.signals, turbine.modes, random)
    added = add(bench, (_MONTH + 125 * DAY * random.uniform()).floor("10min"))
    alerts = _alerts_with(others, turbine.turbine.name, bench.finished()[_MONTH : added.end])
    return {"slow": int(any(_is_about(alert, added, added.end) for alert in alerts))}


def _alerts_with(others: Site, name: str, signals: pd.DataFrame) -> list[Alert]:
    with others.copy() as site:
        site.add({name: signals})
        site.score(name, end=signals.index[-1])
        return site.alerts(name)


def _is_about(alert: Alert, added: Added, deadline: pd.Timestamp) -> bool:
    kinds = (AlertKind.BEHAVIOUR, AlertKind.OVERHEATING) if added.full_load else (added.name,)
    if alert.kind not in kinds or added.component not in ("", alert.component):
        return False
    if added.component and alert.causes[0]["deviation"] < 0:
        return False
    if (
        added.name == AlertKind.OVERHEATING
    ):  # if it joins an open alert, it counts from when that got critical
        known = [alert.critical_from, *(raised for _, raised, _ in alert.spans)]
        return any(moment and added.start <= moment <= deadline for moment in known)
    return any(raised <= deadline and (ends or deadline) > added.start for _, raised, ends in alert.spans)


def _warnings(site: Site, name: str) -> int:
    """Without the differences from peers, which no model has a part in."""
    return sum(
        each.severity is not Severity.INFO and each.kind != AlertKind.OUTLIER for each in site.alerts(name)
    )


def _in_december(site: Site, name: str) -> int:
    rows = select(func.sum(TurbineDay.rows_assessed)).filter_by(turbine_id=site.turbine(name).id)
    with site.database.reading() as session:
        return session.scalar(rows.where(TurbineDay.day >= date(2017, 12, 1))) or 0

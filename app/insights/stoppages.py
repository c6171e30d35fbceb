"""A farm's stoppages, from its ledger and its status log."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.analysis.production.categories import Basis
from app.analysis.production.ledger import SPELL, joined, spells_of, stops_among
from app.analysis.stoppages import (
    Alarm,
    FirstAlarm,
    Recurrence,
    Stoppage,
    by_cost,
    find_recurrences,
    first_alarms,
    ledger_stoppage,
    logged_stoppages,
)
from app.fleet.status_log.clocks import log_clock
from app.fleet.tables import StatusCode, StatusEvent, Turbine
from app.grid import step_of
from app.insights.status_log import require_log
from app.insights.store import Scope
from app.ledger.accounting import current_rows
from app.ledger.alarms import alarms_of_stops, read_alarms, read_codes
from app.ledger.months import open_ledger

_LOG_MARGIN = timedelta(days=1)  # the log's last stop always ends after it begins


@dataclass(frozen=True)
class Stoppages:
    """Each the costliest first."""

    stoppages: tuple[Stoppage, ...] = ()
    first_alarms: tuple[FirstAlarm, ...] = ()
    recurrences: tuple[Recurrence, ...] = ()


def read_stoppages(session: Session, scope: Scope) -> Stoppages:
    """Return the stoppages of a farm or turbine. Months that the ledger is behind with are computed on the way.

    Their times are by the clock of the status log.
    """
    require_log(session, scope)
    spans = select(Turbine, func.min(StatusEvent.starts_at), func.max(StatusEvent.starts_at)).join(
        StatusEvent
    )
    logged = session.execute(
        spans.where(Turbine.farm_id == scope.farm.id).group_by(Turbine.id).order_by(Turbine.name)
    ).all()
    codes = read_codes(session, scope.farm.id)
    alarms = read_alarms(session, codes, [turbine.id for turbine, _, _ in logged])
    spells: dict[int, list[np.ndarray]] = defaultdict(lambda: [np.empty(0, SPELL)])
    known: dict[int, list[np.ndarray]] = defaultdict(lambda: [np.empty(0, int)])  # the steps with data
    for month, by_turbine in current_rows(session, open_ledger(session, scope.farm)):
        for key, rows in by_turbine.items():
            spells[key].append(spells_of(rows, turbine=key, first=month.steps.start))
            known[key].append(month.steps.start + np.flatnonzero(rows["basis"] != Basis.NO_DATA))
    log_ends_at = max(last for _, _, last in logged) + _LOG_MARGIN
    found, days, clock = [], {}, log_clock(session, scope.farm.id)
    for turbine, first, last in logged:
        stops = stops_among(joined(np.concatenate(spells[turbine.id])))
        for each in _of_turbine(
            turbine.name, stops, np.concatenate(known[turbine.id]), alarms[turbine.id], codes
        ):
            start, end = map(clock.as_logged, (each.starts_at, each.ends_at))
            found.append(replace(each, starts_at=start, ends_at=end, outlasts_log=end > log_ends_at))
        days[turbine.name] = (last - first) / timedelta(days=1) + 1
    wanted = {scope.turbine.name} if scope.turbine else set(days)
    own = sorted((each for each in found if each.turbine in wanted), key=by_cost)
    recurrences = tuple(each for each in find_recurrences(found, days) if each.turbine in wanted)
    return Stoppages(tuple(own), tuple(first_alarms(own)), recurrences)


def _of_turbine(
    name: str, stops: np.ndarray, known: np.ndarray, alarms: Sequence[Alarm], codes: Mapping[int, StatusCode]
) -> list[Stoppage]:
    """The ledger's stops that began with an alarm, and the log's own where the steps are not among the `known`."""
    stoppages: list[Stoppage] = []
    used: set[Alarm] = set()
    for stop, own in zip(stops, alarms_of_stops(stops, alarms, codes), strict=True):
        if own and (own[0].events or codes[int(stop["code"])].is_alarm):
            stoppages.append(
                ledger_stoppage(
                    name, stop, own, known=known, after=stoppages[-1].ends_at if stoppages else None
                )
            )
            used.update(own)
    has_data = np.isin([step_of(each.starts_at) for each in alarms], known)
    unseen = [each for each, seen in zip(alarms, has_data, strict=True) if not seen and each not in used]
    return stoppages + logged_stoppages(name, unseen)

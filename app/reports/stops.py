"""The stops and other spells behind the figures, with their causes and alerts."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.lost_energy import FAULT_KINDS, fault_spans
from app.alerts.tables import Alert
from app.analysis.production.categories import Loss
from app.analysis.production.ledger import LossType, are_of_type
from app.analysis.production.parameters import PARAMETERS
from app.analysis.registry import loss_types
from app.analysis.units import HOURS_PER_ROW
from app.fleet.tables import LogbookEntry
from app.grid import time_of
from app.ledger.account import Account
from app.ledger.alarms import read_codes
from app.ledger.logged_causes import code_number
from app.vocabulary import STEP, LossCategory

CATEGORY_LABELS = {
    LossCategory.FORCED_OUTAGE: "Forced outage",
    LossCategory.UNEXPLAINED: "Unexplained stop",
    LossCategory.CORRECTIVE_ACTION: "Planned corrective action",
    LossCategory.MAINTENANCE: "Scheduled maintenance",
    LossCategory.CURTAILMENT: "Curtailment",
    LossCategory.GRID: "Grid",
    LossCategory.WEATHER: "Weather",
    LossCategory.STANDBY: "Technical standby",
    LossCategory.DERATING: "Derating",
    LossCategory.UNDERPERFORMANCE: "Underperformance",
    LossCategory.ICING: "Icing",
    LossCategory.SUSPENDED: "Suspended",
    LossCategory.FORCE_MAJEURE: "Force majeure",
}
_LOGBOOK_LEAD = PARAMETERS.logbook_rows[0] * STEP


@dataclass(frozen=True)
class LinkedAlert:
    id: int
    kind: str
    title: str


@dataclass(frozen=True)
class Decision:
    id: int
    author: str
    reason: str
    created_at: datetime


@dataclass(frozen=True)
class Stop:
    """A spell of one category, cut to the period. In a derating or the like, `stopped_hours` is 0."""

    turbine: str
    turbine_id: int
    starts_at: datetime
    ends_at: datetime
    category: LossCategory
    stopped_hours: float
    lost_mwh: float
    lost_money: float | None
    potential_from: str | None  # "neighbours", "own_curve" or "controller", whichever gave most of it
    code: str | None
    message: str | None
    moved: Decision | None
    alerts: list[LinkedAlert]
    logbook: list[str]  # remarks that were entered during a stop, or in the hour before it


@dataclass(frozen=True)
class Cause:
    category: LossCategory
    code: str | None  # None for what no status event explains
    message: str | None
    count: int
    stopped_hours: float
    lost_mwh: float
    lost_money: float | None


def select_spells(
    account: Account,
    *,
    category: LossCategory | None = None,
    code: str | None = None,
    logged: bool | None = None,
) -> np.ndarray:
    """Return the account's spells that match, the greatest loss first. `logged` is whether one has a status code."""
    spells = account.spells
    wanted = (spells["lost"] > 0) | (spells["stopped_rows"] > 0)
    if category is not None:
        wanted &= spells["category"] == Loss[category.name]
    if code is not None:
        wanted &= spells["code"] == code_number(code)
    if logged is not None:
        wanted &= (spells["code"] > 0) == logged
    places = np.flatnonzero(wanted)
    return spells[places[np.argsort(-spells["lost"][places], kind="stable")]]


def describe_stops(session: Session, account: Account, spells: np.ndarray) -> list[Stop]:
    codes, faults = _codes(session, account), fault_spans(session, account.farm.id)
    alerts = _alerts(session, account, np.unique(spells["turbine"]).tolist())
    stops, logbook = [], _logbook(session, account)
    of_type = {each: are_of_type(spells, each) for each in LossType}
    for each in (LossType.DERATING, LossType.UNDERPERFORMANCE):  # a move hides which of the two it was
        of_type[each] |= (spells["move"] > 0) & ~of_type[LossType.STOP]
    for place, values in enumerate(spells.tolist()):
        spell = dict(zip(spells.dtype.names or (), values, strict=True))
        start, end = time_of(spell["first"]), time_of(spell["stop"])
        move, (code, message) = account.moves.get(spell["move"]), codes.get(spell["code"], (None, None))
        sources = {
            "neighbours": spell["neighbour_rows"],
            "own_curve": spell["curve_rows"],
            "controller": spell["controller_rows"],
        }
        is_unlogged_fault = spell["category"] == Loss.FORCED_OUTAGE and not (code or move)
        stops.append(
            Stop(
                turbine=account.turbines[spell["turbine"]].name,
                turbine_id=spell["turbine"],
                starts_at=start,
                ends_at=end,
                category=LossCategory[Loss(spell["category"]).name],
                stopped_hours=spell["stopped_rows"] * HOURS_PER_ROW,
                lost_mwh=spell["lost"],
                lost_money=account.farm.worth(spell["lost"]),
                potential_from=max(sources, key=sources.__getitem__) if any(sources.values()) else None,
                code=code,
                message=message,
                moved=Decision(move.id, move.author, move.reason, move.created_at) if move else None,
                logbook=[
                    entry.remarks or entry.component
                    for entry in logbook[spell["turbine"]]
                    if spell["stopped_rows"] and start - _LOGBOOK_LEAD <= entry.logged_at < end
                ],
                alerts=[
                    alert
                    for alert, begins, ends in alerts[spell["turbine"]]
                    if begins < end
                    and (
                        of_type[loss_types()[alert.kind]][place] and (ends is None or ends > start)
                        if alert.kind in loss_types()
                        else is_unlogged_fault
                        and any(
                            each.first - 1 <= spell["first"] <= each.stop for each in faults.get(alert.id, ())
                        )
                    )
                ],
            )
        )
    return stops


def costliest_causes(session: Session, account: Account, limit: int | None = None) -> list[Cause]:
    spells, codes = select_spells(account), _codes(session, account)
    keys, groups = np.unique(
        spells["code"].astype(np.int64) * len(Loss) + spells["category"], return_inverse=True
    )
    counts, lost, rows = (
        np.bincount(groups, each) for each in (None, spells["lost"], spells["stopped_rows"])
    )
    causes = []
    for group in np.argsort(-lost, kind="stable")[:limit]:
        number, loss = divmod(int(keys[group]), len(Loss))
        code, message = codes.get(number, (None, None))
        energy, hours = float(lost[group]), float(rows[group]) * HOURS_PER_ROW
        category = LossCategory[Loss(loss).name]
        causes.append(
            Cause(category, code, message, int(counts[group]), hours, energy, account.farm.worth(energy))
        )
    return causes


def _logbook(session: Session, account: Account) -> dict[int, list[LogbookEntry]]:
    within = LogbookEntry.logged_at.between(account.start - _LOGBOOK_LEAD, account.end)
    query = select(LogbookEntry).where(LogbookEntry.turbine_id.in_(account.turbines), within)
    found = defaultdict(list)
    for entry in session.scalars(query.order_by(LogbookEntry.logged_at)):
        found[entry.turbine_id].append(entry)
    return found


def _codes(session: Session, account: Account) -> dict[int, tuple[str, str]]:
    return {
        number: (each.code, each.message) for number, each in read_codes(session, account.farm.id).items()
    }


def _alerts(
    session: Session, account: Account, turbine_ids: Sequence[int]
) -> dict[int, list[tuple[LinkedAlert, datetime, datetime | None]]]:
    query = select(
        Alert.turbine_id, Alert.starts_at, Alert.ends_at, Alert.id, Alert.kind, Alert.title, Alert.summary
    ).where(
        Alert.turbine_id.in_(turbine_ids),
        Alert.kind.in_([*loss_types(), *FAULT_KINDS]),
        Alert.starts_at < account.end,
        Alert.ends_at.is_(None) | (Alert.ends_at > account.start),
        ~Alert.withdrawn,
    )
    found = defaultdict(list)
    for turbine_id, starts_at, ends_at, alert_id, kind, title, summary in session.execute(
        query.order_by(Alert.starts_at)
    ):
        found[turbine_id].append((LinkedAlert(alert_id, kind, title or summary), starts_at, ends_at))
    return found

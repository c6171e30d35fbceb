"""The status log as the analyses read it, and which of its codes are faults."""

from collections.abc import Collection

import pandas as pd
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.errors import ConflictError, NotEnoughDataError, NotFoundError
from app.fleet.farms import lock_turbines
from app.fleet.status_log.status_codes import known_codes, make_ledger_due
from app.fleet.tables import Farm, StatusCode, StatusEvent, Turbine
from app.insights.store import Scope
from app.vocabulary import OperatingMode

_FIELDS = ("code", "category", "event_type", "timing", "starts_at", "ends_at")


def read_log(session: Session, scope: Scope) -> pd.DataFrame:
    """Columns: turbine, code, category, event_type, timing, starts_at and ends_at."""
    query = select(Turbine.name, *(getattr(StatusEvent, name) for name in _FIELDS)).join(StatusEvent)
    log = pd.DataFrame(session.execute(query.where(scope.turbines)).all(), columns=["turbine", *_FIELDS])
    return log.assign(**{name: pd.to_datetime(log[name], utc=True) for name in ("starts_at", "ends_at")})


def has_log(session: Session, scope: Scope) -> bool:
    return session.scalar(select(StatusEvent.id).join(Turbine).where(scope.turbines).limit(1)) is not None


def require_log(session: Session, scope: Scope) -> None:
    if not has_log(session, scope):
        raise NotEnoughDataError(f"{scope.title} has no status log. Import one first.")


def get_codes(session: Session, farm: Farm, codes: Collection[str]) -> list[StatusCode]:
    known = known_codes(session, farm)
    for code in codes:
        if code not in known:
            raise NotFoundError(f'The status log of farm "{farm.name}" has no code "{code}".', field="code")
    return [known[code] for code in codes]


def hidden_codes(session: Session, farm: Farm) -> list[str]:
    return sorted(code for code, known in known_codes(session, farm).items() if known.hidden)


def fault_codes(session: Session, farm: Farm) -> list[str]:
    codes = known_codes(session, farm).values()
    return [known.code for known in codes if known.mode is OperatingMode.FAULT and not known.hidden]


def set_hidden(session: Session, farm: Farm, codes: Collection[str], *, hidden: bool) -> None:
    lock_turbines(session, farm)
    changed = [known for known in get_codes(session, farm, codes) if known.hidden != hidden]
    for known in changed:
        known.hidden = hidden
    make_ledger_due(session, farm, [known.code for known in changed])  # a hidden code is no first alarm


def hide_only(session: Session, farm: Farm, codes: Collection[str]) -> None:
    """Hide these codes, and show all others."""
    set_hidden(session, farm, set(hidden_codes(session, farm)) - set(codes), hidden=False)
    set_hidden(session, farm, codes, hidden=True)


def check_diagnosable(session: Session, scope: Scope, codes: Collection[str]) -> None:
    require_log(session, scope)
    for known in get_codes(session, scope.farm, codes):
        if known.hidden:
            raise ConflictError(
                f'Code "{known.code}" is hidden as not a fault. Show it again to diagnose it.', field="code"
            )

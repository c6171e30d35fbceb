"""A turbine's account, ten minutes at a time."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy.orm import Session

from app.analysis.production.categories import Basis, Loss
from app.errors import LimitExceededError
from app.fleet.tables import Turbine
from app.grid import step_at, time_of
from app.ledger.account import read_account, read_rows
from app.ledger.months import Ledger
from app.vocabulary import LossCategory

LONGEST_PERIOD = timedelta(days=366)


@dataclass(frozen=True)
class PotentialRow:
    timestamp: datetime
    power_kw: float
    potential_kw: float  # the power itself, where nothing was lost
    potential_from: str  # a `Basis` in lower case
    category: LossCategory | None


def potential_rows(
    session: Session, ledger: Ledger, turbine: Turbine, start: datetime, end: datetime
) -> list[PotentialRow]:
    """Return the stored rows of a period, without the steps that have no reading of power."""
    if end - start > LONGEST_PERIOD:
        raise LimitExceededError(f"Ask for at most {LONGEST_PERIOD.days} days at a time.")
    first, stop = step_at(start), step_at(end)
    account = read_account(session, ledger, start, end, turbine=turbine)
    categories: list[LossCategory | None] = [None] * (stop - first)
    for begins, ends, loss in account.spells[["first", "stop", "category"]].tolist():
        categories[begins - first : ends - first] = [LossCategory[Loss(loss).name]] * (ends - begins)
    if turbine.id not in ledger.sensors:
        return []
    rows = read_rows(session, turbine.id, range(first, stop))[["power", "lost", "basis"]].tolist()
    return [
        PotentialRow(time_of(first + row), power, power + lost, Basis(basis).name.lower(), categories[row])
        for row, (power, lost, basis) in enumerate(rows)
        if not np.isnan(power)
    ]

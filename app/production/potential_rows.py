"""A turbine's account, ten minutes at a time."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy.orm import Session

from app.analysis.production.losses import Basis, Loss
from app.errors import LimitExceededError
from app.fleet.tables import Turbine
from app.grid import step_at, time_of
from app.production.account import read_account, read_ledger
from app.production.months import Books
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
    session: Session, books: Books, turbine: Turbine, start: datetime, end: datetime
) -> list[PotentialRow]:
    """Steps without a reading of power have no row."""
    if end - start > LONGEST_PERIOD:
        raise LimitExceededError(f"Ask for at most {LONGEST_PERIOD.days} days at a time.")
    first, stop = step_at(start), step_at(end)
    account = read_account(session, books, start, end, turbine=turbine)
    categories: list[LossCategory | None] = [None] * (stop - first)
    for begins, ends, loss in account.spells[["first", "stop", "category"]].tolist():
        categories[begins - first : ends - first] = [LossCategory[Loss(loss).name]] * (ends - begins)
    found = []
    for month in books.months:
        if month.overlaps(start, end) and turbine.id in account.turbines:
            rows = read_ledger(session, turbine.id, month.first_day)[["power", "lost", "basis"]].tolist()
            found += [
                PotentialRow(
                    time_of(step), power, power + lost, Basis(basis).name.lower(), categories[step - first]
                )
                for step, (power, lost, basis) in zip(month.steps, rows, strict=False)
                if first <= step < stop and not np.isnan(power)
            ]
    return found

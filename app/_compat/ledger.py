"""The ledger's functions and classes under the names that their arguments and fields had in earlier releases."""

import inspect
from collections.abc import Callable
from datetime import date
from functools import wraps
from operator import attrgetter
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from app.analysis.production import losses, potential
from app.fleet.status_log.modes import read_claims
from app.fleet.tables import Turbine
from app.ledger import account, logged_causes, months, sensors
from app.ledger import potential_rows as rows
from app.ledger.tables import TurbineMonth


def read_ledger(session: Session, turbine_id: int, month: date) -> np.ndarray:
    """The month's `ROW`s."""
    stored = session.get(TurbineMonth, (turbine_id, month))
    return account.read_rows(
        session, turbine_id, range(stored.first_step, stored.stop_step) if stored else range(0)
    )


def read_logged_causes(session: Session, turbine: Turbine, steps: range) -> tuple[np.ndarray, np.ndarray]:
    """Each row's `Loss`, and the `code_number` of the event that claims it."""
    return logged_causes.status_causes(read_claims(session, turbine, steps.start, steps.stop), steps)[:2]


def _function(new: Callable[..., Any], **new_names: str) -> Callable[..., Any]:
    """`new_names` gives the present name of each argument, by its old one."""

    @wraps(new)
    def old(*arguments: Any, **keywords: Any) -> Any:
        return new(*arguments, **{new_names.get(name, name): value for name, value in keywords.items()})

    old_names, signature = {now: then for then, now in new_names.items()}, inspect.signature(new)
    parameters = [each.replace(name=old_names.get(name, name)) for name, each in signature.parameters.items()]
    vars(old)["__signature__"] = signature.replace(parameters=parameters)
    return old


def _class(new: Any, **new_names: str) -> type:
    """The present class gains the old fields too, since the old functions return its instances."""
    for then, now in new_names.items():
        setattr(new, then, property(attrgetter(now)))
    return type(new.__name__, (new,), {"__init__": _function(new.__init__, **new_names)})


Books = _class(months.Ledger, meters="sensors")
Extract = _class(account.Extract, books="ledger")
Meters = _class(sensors.LedgerSensors, celsius="air")
find_losses = _function(losses.assign_losses, offered="potential")
find_meters = _function(sensors.choose_sensors)
from_neighbours = _function(potential.load_from_neighbours, witnesses="references")
open_all_books = _function(months.open_ledgers)
open_books = _function(months.open_ledger)
potential_rows = _function(rows.potential_rows, books="ledger")
read_account = _function(account.read_account, books="ledger")
read_meters = _function(sensors.read_readings, meters="sensors")

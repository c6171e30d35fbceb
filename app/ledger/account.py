"""Reading the stored account for any period."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import zstandard
from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from app.analysis.production.availability import Figures, figures_of
from app.analysis.production.categories import Loss
from app.analysis.production.ledger import (
    ROW,
    SPELL,
    SUMS,
    Move,
    added,
    cuts_through,
    edges_of,
    in_present_layout,
    joined,
    moved,
    rows_without_data,
    spells_of,
    sums_of,
)
from app.database.id_lists import among
from app.fleet.tables import Farm, MovedStop, Turbine
from app.grid import step_at
from app.ledger.months import Ledger
from app.ledger.tables import TurbineMonth
from app.times import require_order, wall_clock

_JOINED_LATER = timedelta(days=28)


@dataclass(frozen=True)
class Account:
    """What the ledger holds for a period."""

    farm: Farm
    start: datetime
    end: datetime
    only: Turbine | None
    turbines: dict[int, Turbine]  # by id, in the order of their names; those without signals last
    unmetered: list[Turbine]  # those of them whose power cannot be told in kW, so all their time is unknown
    sums: dict[int, np.ndarray]  # `SUMS`, by turbine id
    spells: np.ndarray  # `SPELL`
    moves: dict[int, MovedStop]
    commissioned: dict[int, datetime] = field(default_factory=dict)  # the turbines that joined the farm later

    @cached_property
    def total(self) -> Figures:
        sums = np.frombuffer(b"".join(each.tobytes() for each in self.sums.values()), SUMS)
        return self._figures(sums, self.spells, self.turbines)

    @cached_property
    def by_turbine(self) -> dict[int, Figures]:
        owners = np.ascontiguousarray(self.spells["turbine"])
        return {
            key: self._figures(
                self.sums[key], self.spells[slice(*np.searchsorted(owners, [key, key + 1]))], [key]
            )
            for key in self.turbines
        }

    def _figures(self, sums: np.ndarray, spells: np.ndarray, turbine_ids: Iterable[int]) -> Figures:
        """Neither the future nor the time before a turbine was commissioned is missing."""
        first, stop = step_at(self.start), step_at(min(self.end, wall_clock()))
        firsts = (
            max(first, step_at(self.commissioned[key])) if key in self.commissioned else first
            for key in turbine_ids
        )
        rows = sum(max(stop - each, 0) for each in firsts)
        return figures_of(added(sums), spells, rows=rows, price=self.farm.price_per_mwh)


@dataclass(frozen=True)
class Extract:
    """The part of a farm's ledger that is asked for."""

    ledger: Ledger
    start: datetime
    end: datetime
    only: Turbine | None = None

    @property
    def wanted(self) -> list[Turbine]:
        if self.only is not None:
            return [self.only]
        return [*self.ledger.turbines, *self.ledger.silent]

    @cached_property
    def turbines(self) -> dict[int, Turbine]:
        """Those whose power is metered."""
        return {each.id: each for each in self.wanted if each.id in self.ledger.sensors}


def read_account(
    session: Session, ledger: Ledger, start: datetime, end: datetime, *, turbine: Turbine | None = None
) -> Account:
    """Return the figures of a period as they are stored. `app.ledger.accounting` brings them up to date."""
    return read_accounts(session, [Extract(ledger, start, end, turbine)])[0]


def read_accounts(session: Session, extracts: Sequence[Extract]) -> list[Account]:
    """Return one account for each extract, each of another farm. It takes two queries, and one for each cut month."""
    if not extracts:
        return []
    by_months: dict[tuple[date, ...], list[int]] = defaultdict(list)
    for each in extracts:
        require_order(each.start, each.end)
        months = tuple(
            month.first_day for month in each.ledger.months if month.overlaps(each.start, each.end)
        )
        by_months[months] += each.turbines
    touching = (
        select(MovedStop)
        .join(Turbine)
        .where(
            Turbine.farm_id.in_([each.ledger.farm.id for each in extracts]),
            MovedStop.starts_at < max(each.end for each in extracts),
            MovedStop.ends_at > min(each.start for each in extracts),
        )
    )
    decisions = session.scalars(touching.order_by(MovedStop.id)).all()
    columns = (TurbineMonth.turbine_id, TurbineMonth.month, TurbineMonth.first_step, TurbineMonth.stop_step)
    query = select(*columns, TurbineMonth.sums, TurbineMonth.spells).where(
        or_(
            *(
                among(TurbineMonth.turbine_id, ids) & TurbineMonth.month.in_(months)
                for months, ids in by_months.items()
            )
        )
    )
    stored = defaultdict(list)
    for row in session.execute(query.order_by(TurbineMonth.month).execution_options(blobs=True)).all():
        stored[row[0]].append((*row[:-2], *in_present_layout(*row[-2:])))
    return [
        _account(session, each, decisions, [row for key in sorted(each.turbines) for row in stored[key]])
        for each in extracts
    ]


def _account(
    session: Session, extract: Extract, decisions: Sequence[MovedStop], stored: list[Any]
) -> Account:
    ledger, start, end, turbines = extract.ledger, extract.start, extract.end, extract.turbines
    first, stop = step_at(start), step_at(end)
    decisions = [
        each
        for each in decisions
        if each.turbine_id in turbines and each.starts_at < end and each.ends_at > start
    ]
    moves = defaultdict(list)
    for each in decisions:
        span = step_at(each.starts_at), step_at(each.ends_at)
        moves[each.turbine_id].append(Move(each.id, *span, Loss[each.category.name]))
    sums: dict[int, list[bytes]] = {each.id: [] for each in extract.wanted}
    spells = []
    within = {
        (key, month): [move for move in moves[key] if move.first < ends and move.stop > begins]
        for key, month, begins, ends, *_ in stored
    }
    packed = _rows_to_cut(session, extract, stored, within)
    for key, month, begins, _, month_sums, month_spells in stored:
        own_moves, found = within[key, month], np.frombuffer(month_spells, SPELL)
        if (key, month) in packed:
            rows = _unpacked(packed[key, month])[max(first - begins, 0) : max(stop - begins, 0)]
            month_sums = sums_of(rows).tobytes()
            found = spells_of(rows, turbine=key, first=max(first, begins), breaks=edges_of(own_moves))
        sums[key].append(month_sums)
        spells.append((moved(found, own_moves) if own_moves else found).tobytes())
    return Account(
        ledger.farm,
        start,
        end,
        extract.only,
        {each.id: each for each in extract.wanted},
        [each for each in extract.wanted if each.id not in turbines],
        {key: np.frombuffer(b"".join(parts), SUMS) for key, parts in sums.items()},
        joined(np.frombuffer(b"".join(spells), SPELL)),
        {each.id: each for each in decisions},
        _commissioned(ledger.turbines),
    )


def _commissioned(turbines: Sequence[Turbine]) -> dict[int, datetime]:
    """A turbine whose first row comes weeks after the farm's is taken to have been built then."""
    firsts = {each.id: each.first_stamp for each in turbines if each.first_stamp}
    earliest = min(firsts.values(), default=None)
    return {key: first for key, first in firsts.items() if earliest and first - earliest >= _JOINED_LATER}


def _rows_to_cut(
    session: Session, extract: Extract, stored: list[Any], moves: Mapping[tuple[int, date], list[Move]]
) -> dict[tuple[int, date], bytes]:
    """Return the packed rows, by turbine and month, of the months within which the period or a move ends."""
    first, stop, cut = step_at(extract.start), step_at(extract.end), defaultdict(list)
    for key, month, begins, ends, _, spells in stored:
        edges, last_row = edges_of(moves[key, month]), extract.turbines[key].last_stamp
        cut_short = stop < ends and last_row is not None and last_row >= extract.end
        if first > begins or cut_short or (edges and cuts_through(np.frombuffer(spells, SPELL), edges)):
            cut[month].append(key)
    return {
        (key, month): data for month, keys in cut.items() for key, data in _packed_rows(session, keys, month)
    }


def read_rows(session: Session, turbine_id: int, steps: range) -> np.ndarray:
    """Return a stored `ROW` for each step. One that has not been accounted has no data."""
    rows = rows_without_data(len(steps))
    query = select(TurbineMonth.first_step, TurbineMonth.rows).where(
        TurbineMonth.turbine_id == turbine_id,
        TurbineMonth.first_step < steps.stop,
        TurbineMonth.stop_step > steps.start,
    )
    for first, packed in session.execute(query.execution_options(blobs=True)).all():
        part, place = (
            _unpacked(packed)[max(steps.start - first, 0) : steps.stop - first],
            max(first - steps.start, 0),
        )
        rows[place : place + len(part)] = part
    return rows


def _packed_rows(session: Session, turbine_ids: list[int], month: date) -> Sequence[Any]:
    query = select(TurbineMonth.turbine_id, TurbineMonth.rows).filter_by(month=month)
    return session.execute(
        query.where(among(TurbineMonth.turbine_id, turbine_ids)).execution_options(blobs=True)
    ).all()


def _unpacked(packed: bytes) -> np.ndarray:
    return np.frombuffer(zstandard.decompress(packed), ROW)

"""Laying new tiles over the stored ones."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cache, lru_cache, partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, select
from sqlalchemy.orm import Session

from app.database.bulk import prepare_insert
from app.fleet.farms import mark_changed
from app.fleet.silence import PROMPT, note_batch
from app.fleet.store import tiles
from app.fleet.store.computing import follow_changes
from app.fleet.store.spool import Piece, TilePlace, TileSpool
from app.fleet.store.tiles import SLOTS_PER_TILE
from app.fleet.tables import SignalTile, Turbine
from app.grid import day_of, first_step_of, time_of
from app.vocabulary import STEP, STEPS_PER_DAY

TILES_AT_ONCE = 1000
_NARROW_SLOTS = 8  # a tile with no more than these counts for a quarter
MAX_EXAMPLES = 3

_KEY = {"turbine_id": "int4", "slot_group": "int4", "day": "date"}
_TILE_COLUMNS = {"rows": "int4", "data": "bytea", **_KEY}
_CHANGE_COLUMNS = {"days": "int4", "import_id": "int4", "cells": "bytea", "replaced": "bytea", **_KEY}
_UPDATE_ON_SQLITE = (
    'UPDATE signal_tiles SET "rows" = ?, data = ? WHERE turbine_id = ? AND slot_group = ? AND day = ?'
)
# PostgreSQL is given a column at a time, since it would run a statement for each row.
_UPDATE_ON_POSTGRESQL = """UPDATE signal_tiles AS tile SET "rows" = given.count, data = given.data
    FROM unnest(%b::int[], %b::bytea[], %b::int[], %b::int[], %b::date[])
    AS given (count, data, turbine_id, slot_group, day)
    WHERE (tile.turbine_id, tile.slot_group, tile.day) = (given.turbine_id, given.slot_group, given.day)"""
_TILES = select(
    SignalTile.turbine_id, SignalTile.slot_group, SignalTile.day, SignalTile.data
).execution_options(blobs=True)
# Built once, since every live sample asks it.
_IN_RANGE = _TILES.where(
    SignalTile.turbine_id.in_(bindparam("turbine_ids", expanding=True)),
    SignalTile.slot_group.in_(bindparam("groups", expanding=True)),
    SignalTile.day.between(bindparam("first_day"), bindparam("last_day")),
)

_Writes = list[Callable[[], object]]


class Replacement(NamedTuple):
    slot: int
    at: datetime
    old: float
    new: float


@dataclass
class Tally:
    """What became of one turbine's values."""

    added: int = 0  # where there was none
    replaced: int = 0  # that differed from the stored ones
    unchanged: int = 0
    conflicts: int = 0  # that a later part of the same import replaced
    rows: int = 0
    steps: range = range(0)  # from the first row that came to the last
    changed_from: int | None = None
    first_steps: dict[int, int] = field(default_factory=dict)  # by slot: where its first day begins
    replacements: list[Replacement] = field(default_factory=list)  # a few examples
    conflict_examples: list[Replacement] = field(default_factory=list)
    batch_stop: int = 0  # `steps.stop`, unless the last row stands alone, far after the others


def stored_tiles(
    session: Session, turbine_id: int, groups: list[int], first_day: date, last_day: date
) -> Sequence[tuple[int, date, bytes]]:
    return [row[1:] for row in tiles_of(session, [turbine_id], groups, first_day, last_day)]


def tiles_of(
    session: Session, turbine_ids: Iterable[int], groups: Iterable[int], first_day: date, last_day: date
) -> Sequence[tuple[int, int, date, bytes]]:
    """Each with its turbine, its group of slots and its day."""
    wanted = {
        "turbine_ids": [*turbine_ids],
        "groups": [*groups],
        "first_day": first_day,
        "last_day": last_day,
    }
    return session.connection().execute(_IN_RANGE, wanted).all()


def write_tiles(
    session: Session,
    turbine: Turbine,
    spool: TileSpool,
    names: Sequence[str],
    *,
    import_id: int | None = None,
) -> Tally:
    """Store what was spooled under a turbine's names. The caller holds the turbine's row."""
    return write_tiles_of(session, {turbine: names}, spool, import_id=import_id)[turbine]


def write_tiles_of(
    session: Session,
    names: Mapping[Turbine, Sequence[str]],
    spool: TileSpool,
    *,
    import_id: int | None = None,
) -> dict[Turbine, Tally]:
    """The same for several turbines, whose tiles share each query."""
    tallies: dict[Turbine, Tally] = {}
    ids = {turbine: turbine.id for turbine in names}  # now, since the session is busy later

    def given() -> Iterator[_Given]:
        for turbine, turbine_id in ids.items():
            pieces = spool.pieces(names[turbine])
            tallies[turbine] = tally = _survey(pieces)
            yield from (_Given(turbine_id, place, parts, tally) for place, parts in pieces.items())

    batches, connection = _batches(given()), session.connection()
    batch, writes = next(batches, None), _Writes()
    with ThreadPoolExecutor(1) as writer:
        while batch:  # the database stores one batch while the next is made ready
            stored = _stored_at(session, batch)
            writing = writer.submit(_execute, writes) if writes else None
            writes = _writes_of(connection, batch, stored, spool, import_id)
            batch = next(batches, None)
            if writing is not None:
                writing.result()
    _execute(writes)
    changed = {}
    for turbine, tally in tallies.items():
        if tally.changed_from is not None:
            changed[turbine] = range(tally.changed_from, tally.steps.stop)
            turbine.slots = list(dict.fromkeys([*turbine.slots, *spool.slots(names[turbine])]))
            first, last = time_of(tally.steps[0]), time_of(tally.steps[-1])
            note_batch(turbine, first, time_of(tally.batch_stop))
            turbine.first_stamp = min(first, turbine.first_stamp or first)
            turbine.last_stamp = max(last, turbine.last_stamp or last)
            mark_changed(turbine, since=time_of(tally.changed_from), until=time_of(tally.steps.stop))
    follow_changes(session, changed)
    return tallies


class _Given(NamedTuple):
    turbine_id: int
    place: TilePlace
    pieces: list[Piece]
    tally: Tally


def _batches(given: Iterable[_Given]) -> Iterator[list[_Given]]:
    batch, size = [], 0.0
    for each in given:
        batch.append(each)
        size += 1 if each.pieces[0].shape.slots.bit_count() > _NARROW_SLOTS else 0.25
        if size >= TILES_AT_ONCE:
            yield batch
            batch, size = [], 0.0
    if batch:
        yield batch


def _survey(pieces: dict[TilePlace, list[Piece]]) -> Tally:
    tally = Tally()
    steps_by_day: dict[int, int] = defaultdict(int)
    seen_by_group: dict[int, int] = defaultdict(int)
    for (day, group), parts in pieces.items():
        for piece in parts:
            steps_by_day[day] |= piece.shape.steps
            if unseen := piece.shape.slots & ~seen_by_group[group]:
                seen_by_group[group] |= unseen
                slots = group * SLOTS_PER_TILE + np.flatnonzero(unseen & tiles.SLOT_BITS)
                tally.first_steps.update(dict.fromkeys(slots.tolist(), day * STEPS_PER_DAY))
    if steps_by_day:
        first_day, last_day = min(steps_by_day), max(steps_by_day)
        tally.rows = sum(bits.bit_count() for bits in steps_by_day.values())
        tally.steps = range(
            first_day * STEPS_PER_DAY + _lowest_bit(steps_by_day[first_day]),
            last_day * STEPS_PER_DAY + steps_by_day[last_day].bit_length(),
        )
        tally.batch_stop = _batch_stop(steps_by_day, tally.steps.stop)
    return tally


def _batch_stop(steps_by_day: Mapping[int, int], stop: int) -> int:
    last_day, last_bit = divmod(stop - 1, STEPS_PER_DAY)
    others = {**steps_by_day, last_day: steps_by_day[last_day] ^ (1 << last_bit)}
    before = max(
        (day * STEPS_PER_DAY + bits.bit_length() for day, bits in others.items() if bits), default=stop
    )
    return before if (stop - before) * STEP > PROMPT else stop


def _writes_of(
    connection: Connection,
    batch: list[_Given],
    stored: Mapping[tuple[int, TilePlace], bytes],
    spool: TileSpool,
    import_id: int | None,
) -> _Writes:
    on_sqlite = connection.dialect.name == "sqlite"
    new_rows: list[tuple[Any, ...]] = []
    changed_rows: list[tuple[Any, ...]] = []
    changes: dict[tuple[Any, ...], list[int]] = defaultdict(list)  # the days to which the same was done
    for (turbine_id, place, _, tally), (data, rows, cells, replaced, first_step) in _lay(
        batch, stored, spool
    ):
        day, group = place
        row = rows, data, turbine_id, group, _date(day, on_sqlite)
        (changed_rows if (turbine_id, place) in stored else new_rows).append(row)
        if import_id is not None:
            changes[import_id, cells, replaced, turbine_id, group].append(day)
        step = day * STEPS_PER_DAY + first_step
        if tally.changed_from is None or step < tally.changed_from:
            tally.changed_from = step
    runs = [
        (len(run), *what, _date(run[0], on_sqlite)) for what, days in changes.items() for run in _runs(days)
    ]
    inserts = ("signal_tiles", _TILE_COLUMNS, new_rows), ("tile_changes", _CHANGE_COLUMNS, runs)
    writes = [prepare_insert(connection, table, columns, rows) for table, columns, rows in inserts if rows]
    if changed_rows and on_sqlite:
        writes.append(partial(connection.exec_driver_sql, _UPDATE_ON_SQLITE, changed_rows))
    elif changed_rows:
        by_column = tuple(map(list, zip(*changed_rows, strict=True)))
        writes.append(partial(connection.exec_driver_sql, _UPDATE_ON_POSTGRESQL, by_column))
    return writes


def _execute(writes: _Writes) -> None:
    for write in writes:
        write()


def _runs(days: list[int]) -> Iterator[list[int]]:
    for _, run in groupby(enumerate(sorted(days)), lambda pair: pair[1] - pair[0]):
        yield [day for _, day in run]


def _stored_at(session: Session, batch: list[_Given]) -> dict[tuple[int, TilePlace], bytes]:
    alike = defaultdict(list)
    for turbine_id, own in groupby(batch, lambda given: given.turbine_id):
        alike[tuple(given.place for given in own)].append(turbine_id)
    stored = {}
    for places, turbine_ids in alike.items():
        days, groups = map(set, zip(*places, strict=True))
        first, last = min(days), max(days)
        if last - first < 2 * len(days):  # a range is quicker to ask for, unless it is mostly unwanted
            wanted = SignalTile.day.between(day_of(first * STEPS_PER_DAY), day_of(last * STEPS_PER_DAY))
        else:
            wanted = SignalTile.day.in_([day_of(day * STEPS_PER_DAY) for day in days])
        query = _TILES.where(
            SignalTile.turbine_id.in_(turbine_ids), SignalTile.slot_group.in_(groups), wanted
        )
        for turbine_id, group, day, data in session.connection().execute(query):
            stored[turbine_id, (first_step_of(day) // STEPS_PER_DAY, group)] = data
    return stored


@lru_cache(maxsize=16384)
def _date(day: int, as_text: bool) -> date | str:
    found = day_of(day * STEPS_PER_DAY)
    return found.isoformat() if as_text else found


class _Laid(NamedTuple):
    data: bytes
    rows: int
    cells: bytes
    replaced: bytes | None
    first_step: int


def _lay(
    batch: list[_Given], stored: Mapping[tuple[int, TilePlace], bytes], spool: TileSpool
) -> Iterator[tuple[_Given, _Laid]]:
    """Leaves out the tiles that are stored with the same values already."""
    mixed = []
    for given in batch:
        piece, old = given.pieces[0], stored.get((given.turbine_id, given.place))
        data = spool.read(piece) if len(given.pieces) == 1 and spool.is_packed(piece) else None
        if data is not None and old is None:
            shape = piece.shape
            given.tally.added += shape.values
            yield given, _Laid(data, shape.steps.bit_count(), shape.cells, None, _lowest_bit(shape.steps))
        elif data is not None and old == data:
            given.tally.unchanged += piece.shape.values
        else:
            mixed.append((given, old or _empty_tile()))
    for begin in range(0, len(mixed), tiles.UNPACKED_AT_ONCE):
        yield from _mix(*zip(*mixed[begin : begin + tiles.UNPACKED_AT_ONCE], strict=True), spool=spool)


def _mix(
    batch: Sequence[_Given], stored: Sequence[bytes], *, spool: TileSpool
) -> Iterator[tuple[_Given, _Laid]]:
    news = spool.unpack([given.pieces[0] for given in batch])
    for (_, place, pieces, tally), new in zip(batch, news, strict=True):
        for later in (spool.unpack([piece])[0] for piece in pieces[1:]):
            differs = ~np.isnan(later) & (later != new)
            tally.conflicts += _note(place, differs & ~np.isnan(new), new, later, tally.conflict_examples)
            np.copyto(new, later, where=differs)
    olds = tiles.unpack_many(stored, np.arange(SLOTS_PER_TILE)).swapaxes(0, 1)
    has_value = ~np.isnan(news)
    differs = has_value & (news != olds)
    overwritten, mixed = differs & ~np.isnan(olds), np.where(differs, news, olds)
    for each, (_, place, _, tally) in enumerate(batch):
        values, written = int(np.count_nonzero(has_value[each])), int(np.count_nonzero(differs[each]))
        replaced = _note(place, overwritten[each], olds[each], news[each], tally.replacements)
        tally.added += written - replaced
        tally.replaced += replaced
        tally.unchanged += values - written
    steps = differs.any(axis=1)
    changed = np.flatnonzero(steps.any(axis=1))
    for each, data in zip(
        changed.tolist(), tiles.pack_many(mixed[changed]) if len(changed) else (), strict=True
    ):
        before = (
            tiles.pack(np.where(overwritten[each], olds[each], np.nan)) if overwritten[each].any() else None
        )
        rows, cells_changed = tiles.count_rows(mixed[each]), tiles.pack_cells(differs[each])
        yield batch[each], _Laid(data, rows, cells_changed, before, int(steps[each].argmax()))


@cache
def _empty_tile() -> bytes:
    return tiles.pack(tiles.empty_tile())


def _note(
    place: TilePlace, cells: np.ndarray, old: np.ndarray, new: np.ndarray, examples: list[Replacement]
) -> int:
    """Count the cells, and keep the first as an example while more are wanted."""
    count = int(np.count_nonzero(cells))
    if count and len(examples) < MAX_EXAMPLES:
        step, row = np.argwhere(cells.T)[0].tolist()
        slot, at = place[1] * SLOTS_PER_TILE + row, time_of(place[0] * STEPS_PER_DAY + step)
        examples.append(Replacement(slot, at, float(old[row, step]), float(new[row, step])))
    return count


def _lowest_bit(bits: int) -> int:
    return (bits & -bits).bit_length() - 1

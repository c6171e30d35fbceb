"""The second half of an import: lay what was read over what is stored, within the caller's transaction."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from datetime import date
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import to_jsonable_python
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.errors import InvalidInputError, LimitExceededError
from app.fleet.farms import farm_sensors, get_turbine, name_key
from app.fleet.logbook import store_entries
from app.fleet.makers_curves import store_makers_curve
from app.fleet.sensor_breaks import SensorBreak, describe_breaks, find_breaks_of
from app.fleet.sensors import SamplePlace, work_out_traits
from app.fleet.status_log.events import events_of, store_events
from app.fleet.status_log.lining_up import line_up_log
from app.fleet.status_log.outcomes import review_outcomes_of
from app.fleet.status_log.status_codes import codes_in_doubt, codes_worth_a_look, refresh_codes
from app.fleet.store.feeds import KEPT, Gridded, bring_to_grid
from app.fleet.store.journal import Journal
from app.fleet.store.samples import Rows
from app.fleet.store.tile_store import Replacement, Tally, write_tiles_of
from app.fleet.tables import EventTiming, Farm, Sensor, StatusCode, Turbine
from app.grid import index_of, step_of, time_of
from app.imports.checking import FarmChecks
from app.imports.plausibility import check_turbines
from app.imports.remembering import remember
from app.imports.report import TurbineReport, counted
from app.imports.roster import Roster
from app.imports.staging import Staged
from app.ingest.lexicon.numbers import looks_like_number
from app.ingest.lexicon.traits import infer_traits
from app.ingest.limits import MAX_SENSORS, MAX_SPAN_YEARS
from app.ingest.results import WHOLE_FARM
from app.times import format_time
from app.vocabulary import STEP, STEPS_PER_DAY, SensorRole, SensorTraits, Statistic

_ROWS_BEFORE_A_LIVE_ONE = 12  # mostly in the tiles of its own day
_EVENTS_WORTH_A_CHECK = 100
_COMPARED_AT_ONCE = 40  # turbines


class Storing:
    """Stores one import, and gathers its journal and the makings of its report."""

    def __init__(self, session: Session, farm: Farm, staged: Staged, import_id: int | None) -> None:
        self._session, self._farm, self._staged, self._import_id = session, farm, staged, import_id
        self.journal = Journal()
        self._roster = Roster(session, farm, self.journal)
        self._sensors = {sensor.slot: sensor for sensor in farm_sensors(session, farm.id)}
        self._reports: dict[Turbine, TurbineReport] = {}
        self.notes = self._roster.notes
        self.checks = FarmChecks(farm, staged)
        self.new_sensors: list[Sensor] = []
        self.new_codes: list[StatusCode] = []
        self.descriptions_changed = self.curves_changed = 0
        self.has_corrected = False  # whether values were replaced other than by averaging in a further row
        self.breaks: list[SensorBreak] = []
        self._traits_of = cache(self._summing_traits)
        self._state_logs: list[pd.DataFrame] = []
        self.given_signals: list[Turbine] = []
        self._changed_steps: dict[Turbine, range] = {}

    @property
    def turbines(self) -> tuple[TurbineReport, ...]:
        return tuple(sorted(self._reports.values(), key=lambda report: report.turbine))

    def run(self) -> None:
        for layout in self._staged.layouts:  # first, since it says which names mean the same turbine
            self._roster.take_layout(layout)
        for turbine, changed in self._roster.laid_out.items():
            self._report(turbine, layout_changed=changed)
        self._check_turbines()
        self._store_descriptions()
        self.checks.check_positions(self._roster.turbines)
        newest = _newest_day(self._roster.turbines)
        places = self._store_signals()
        due = self._sensors_to_judge(places)
        curve = work_out_traits(self._session, self._farm, due, places)
        self.notes += [*self._staged.harmoniser.notes, *describe_breaks(self.breaks)]
        if self._remember_statements():  # a stated role settles which columns the curve is drawn from
            curve = work_out_traits(self._session, self._farm, due, places)
        self.checks.take_curve(curve, list(self._sensors.values()))
        self._store_events()
        self._review_codes()
        self._line_up_log(newest)
        self._store_logbooks()
        for makers in self._staged.curves:
            owner = None if makers.turbine is None else get_turbine(self._session, self._farm, makers.turbine)
            self.curves_changed += store_makers_curve(self._session, self._farm, makers.points, owner)
        if silent := [each.name for each, report in self._reports.items() if report.new and not each.slots]:
            self.notes.append(f"No signals are stored yet for {', '.join(sorted(silent))}.")
        self._session.flush()

    def _report(self, turbine: Turbine, **fields: Any) -> None:
        blank = TurbineReport(turbine.name, new=turbine.id in self.journal.new_turbines)
        self._reports[turbine] = replace(self._reports.get(turbine, blank), **fields)

    def _check_turbines(self) -> None:
        """Signals first, since they make the turbines known that a log speaks of."""
        known = set(self._roster.keys)
        for file, census in sorted(self._staged.censuses, key=lambda pair: pair[0].kind != "signals"):
            check_turbines(file, census, known)
            known.update(map(name_key, census.names))

    def _remember_statements(self) -> bool:
        if stated := [file.statement for file in self._staged.files if file.statement is not None]:
            before = self._farm.statements
            if remember(self._session, self._farm, stated):
                self.journal.statements_before = before
        return self.journal.statements_before is not None

    def _note_change(self, turbine: Turbine, first: int, stop: int) -> None:
        steps = self._changed_steps.get(turbine, range(first, stop))
        self._changed_steps[turbine] = range(min(first, steps.start), max(stop, steps.stop))

    def _store_descriptions(self) -> None:
        if not self._staged.descriptions:
            return
        given = {name: to_jsonable_python(asdict(each)) for name, each in self._staged.descriptions.items()}
        before = self._farm.descriptions
        self.descriptions_changed = sum(before.get(name) != traits for name, traits in given.items())
        if self.descriptions_changed:
            self.journal.descriptions_before, self._farm.descriptions = before, before | given

    def _store_signals(self) -> dict[int, SamplePlace]:
        """Returns, for each sensor that is worth another look, where its values are."""
        new = [
            Sensor(farm_id=self._farm.id, slot=slot, name=name)
            for slot, name in self._staged.new_sensors.items()
        ]
        self._session.add_all(new)
        self._session.flush()
        self._sensors |= {sensor.slot: sensor for sensor in new}
        self.new_sensors = new
        keys_by_turbine: dict[Turbine, list[str]] = defaultdict(list)
        for key, name in self._staged.turbines.items():
            keys_by_turbine[self._roster.turbine(name)].append(key)
        given = {slot for key in self._staged.turbines for slot in self._staged.spool.slots([key])}
        self.notes += [
            f"{sensor.name} is a computed signal, so its values come from its formula and not from this column."
            for slot, sensor in self._sensors.items()
            if slot in given and sensor.formula
        ]
        places: dict[int, SamplePlace] = {}
        days_before, averaged = (
            {each: _days(each) for each in keys_by_turbine},
            self._spool_feeds(keys_by_turbine),
        )
        tallies = write_tiles_of(
            self._session, keys_by_turbine, self._staged.spool, import_id=self._import_id
        )
        for turbine, tally in tallies.items():
            _check_limits(turbine)
            self.checks.check_overlap(turbine, tally)
            if samples := averaged.get(turbine):  # a mean that a further row moves is no correction
                self._report(turbine, samples_added=samples)
                if not self._staged.gridded_turbines.intersection(keys_by_turbine[turbine]):
                    tally.replaced, tally.replacements = 0, []
            self.has_corrected |= tally.replaced > 0
            self._report_signals(turbine, tally)
            self.given_signals.append(turbine)
            if tally.changed_from is not None:
                self._note_change(turbine, tally.changed_from, tally.steps.stop)
            # A live feed adds a row at a time, and a fresh look at its sensors once a day is enough.
            grew = tally.added and (tally.rows > 1 or _days(turbine) != days_before[turbine])
            for slot, first in tally.first_steps.items():
                if slot not in places and (grew or slot in self._staged.new_sensors):
                    places[slot] = (turbine, first)
        self._look_for_breaks(
            {each: tally.steps for each, tally in tallies.items() if tally.added or tally.replaced}
        )
        return places

    def _spool_feeds(self, keys: Mapping[Turbine, list[str]]) -> dict[Turbine, int]:
        """Returns how many rows were averaged in."""
        feeds = {
            turbine: own
            for turbine, names in keys.items()
            if (own := [self._staged.feeds[name] for name in names if name in self._staged.feeds])
        }
        given = {
            turbine: (Rows.joined([part for feed in own for part in feed.parts]), own[0].marks_end)
            for turbine, own in feeds.items()
        }
        found = bring_to_grid(self._session, given, self._traits_of)
        for turbine, gridded in found.items():
            self._spool_gridded(turbine, keys[turbine][0], gridded, feeds[turbine][0].state_meanings)
        return {turbine: gridded.samples_added for turbine, gridded in found.items()}

    def _spool_gridded(self, turbine: Turbine, key: str, gridded: Gridded, meanings: dict[str, str]) -> None:
        rows = gridded.rows
        self._staged.spool.add(key, pd.DataFrame(rows.values, index_of(rows.times)), rows.slots.tolist())
        if gridded.steps_averaged:
            self.journal.sampled_steps[turbine.id] = gridded.steps_averaged
        if rows.states:
            self._state_logs.append(_state_log(turbine, rows.states, meanings))
        if gridded.too_late:
            self.notes.append(
                f"Set aside: {counted(gridded.too_late, 'row')} of {turbine.name} for ten minutes whose other rows "
                f"came over {KEPT.days} days ago. To change such a value, send all of its rows in one request."
            )

    def _summing_traits(self, slot: int) -> SensorTraits:
        """Not from its values, since what is made of a row must not depend on which rows came before."""
        sensor = self._sensors[slot]
        unit = sensor.stated_unit or self._staged.units.get(name_key(sensor.name), "")
        named, corrected = _traits_by_name(sensor.name, unit), sensor.corrections
        statistic, role = corrected.get("statistic", named.statistic), corrected.get("role", named.role)
        return SensorTraits(corrected.get("unit", named.unit), Statistic(statistic), role=SensorRole(role))

    def _look_for_breaks(self, changed: Mapping[Turbine, range]) -> None:
        alike = defaultdict(list)
        for turbine, steps in changed.items():
            alike[_stretches_to_compare(turbine, steps)].append(turbine)
        for (before, after), turbines in alike.items():
            for first in range(0, len(turbines), _COMPARED_AT_ONCE):
                some = turbines[first : first + _COMPARED_AT_ONCE]
                measured = {slot: each for slot, each in self._sensors.items() if not each.formula}
                sensors = {each: [measured[slot] for slot in each.slots if slot in measured] for each in some}
                self.breaks += find_breaks_of(self._session, sensors, before, after)

    def _report_signals(self, turbine: Turbine, tally: Tally) -> None:
        def worded(example: Replacement) -> str:
            name = self._sensors[example.slot].name
            return f"{name} at {format_time(example.at)}: {example.new!r} replaces {example.old!r}"

        if tally.rows:
            self._report(
                turbine,
                rows=tally.rows,
                first_stamp=time_of(tally.steps[0]),
                last_stamp=time_of(tally.steps[-1]),
                coverage=tally.rows / len(tally.steps),
                sensors=len(tally.first_steps),
                values_added=tally.added,
                values_replaced=tally.replaced,
                values_unchanged=tally.unchanged,
                conflicts=tally.conflicts,
                examples=tuple(map(worded, [*tally.replacements, *tally.conflict_examples])),
            )

    def _sensors_to_judge(self, places: dict[int, SamplePlace]) -> list[Sensor]:
        """Those that are new, not yet settled, or told more about. Also stores the units that files declare."""
        due, jumped = [], {each.sensor for each in self.breaks if each.unit}
        for slot, sensor in self._sensors.items():
            unit = self._staged.units.get(name_key(sensor.name), "")
            unit = unit or sensor.unit * (sensor.name in jumped)  # or the new values would relabel the old
            if unit and not sensor.stated_unit:
                self.journal.stated_units_before[sensor.id], sensor.stated_unit = "", unit
            told_more = self.descriptions_changed or sensor.id in self.journal.stated_units_before
            if told_more or slot in self._staged.new_sensors or (slot in places and not sensor.settled):
                due.append(sensor)
        self.journal.judged_sensors = [each.id for each in due if each.slot not in self._staged.new_sensors]
        return due

    def _store_events(self) -> None:
        for turbine, table in self._by_turbine([*self._staged.events, *self._state_logs]).items():
            changes = store_events(self._session, turbine, events_of(table))
            self.journal.events += changes
            added = sum(change.before is None for change in changes)
            self._report(turbine, events_added=added, events_changed=len(changes) - added)
            if starts := [change.starts_at for change in changes]:
                self._note_change(turbine, step_of(min(starts)), step_of(max(starts)) + 1)

    def _review_codes(self) -> None:
        # A live status column lengthens one run after another, which says nothing new about their codes.
        changes = Counter(
            change.code
            for change in self.journal.events
            if change.before is None or change.before.timing is not EventTiming.SAMPLED
        )
        if changes or self._has_codes():
            outcomes = review_outcomes_of(self._session, self._changed_steps)
            # A row may change the outcome of one of a code's events, and a file of any number.
            rows = sum(map(len, self._changed_steps.values()))
            changes.update(dict.fromkeys(codes_in_doubt(self._session, self._farm, outcomes), rows))
        if codes := codes_worth_a_look(self._session, self._farm, changes):
            self.new_codes = refresh_codes(self._session, self._farm, codes)

    def _line_up_log(self, newest_day_before: date | None) -> None:
        """After a file with events or with a day of signals, and once a day for rows that come a few at a time."""
        is_new_day = _newest_day(self._roster.turbines) != newest_day_before
        is_much = len(self.journal.events) >= _EVENTS_WORTH_A_CHECK or any(
            len(steps) >= STEPS_PER_DAY for steps in self._changed_steps.values()
        )
        if self._changed_steps and (is_new_day or is_much) and self._has_codes():
            before = self._farm.log_clock
            self.checks.checked += filter(
                None, [line_up_log(self._session, self._farm, self._roster.turbines)]
            )
            self.journal.log_clock_before = None if self._farm.log_clock == before else before

    def _has_codes(self) -> bool:
        return (
            self._session.scalar(select(StatusCode.code).filter_by(farm_id=self._farm.id).limit(1))
            is not None
        )

    def _store_logbooks(self) -> None:
        for turbine, table in self._by_turbine(self._staged.logbooks).items():
            times = pd.DatetimeIndex(table["logged_at"]).to_pydatetime()
            entries = zip(times, table["component"], table["remarks"], strict=True)
            ids = store_entries(self._session, turbine, entries, import_id=self._import_id)
            self._report(turbine, logbook_entries_added=len(ids))

    def _by_turbine(self, tables: list[pd.DataFrame]) -> dict[Turbine, pd.DataFrame]:
        if not tables:
            return {}
        rows = pd.concat(tables, ignore_index=True)
        ids = {name: self._roster.turbine(name).id for name in rows["turbine"].unique() if name != WHOLE_FARM}
        if (is_shared := rows["turbine"] == WHOLE_FARM).any():
            if not self._roster.turbines:
                raise InvalidInputError(
                    f'Farm "{self._farm.name}" has no turbines yet for events of the whole farm. '
                    "Import its signals or its layout first."
                )
            ids |= {turbine.name: turbine.id for turbine in self._roster.turbines}
            copies = [rows[is_shared].assign(turbine=turbine.name) for turbine in self._roster.turbines]
            rows = pd.concat([rows[~is_shared], *copies], ignore_index=True)
        groups = rows.groupby(rows["turbine"].map(ids))
        return {self._session.get_one(Turbine, int(turbine_id)): table for turbine_id, table in groups}


@lru_cache(maxsize=MAX_SENSORS)
def _traits_by_name(name: str, unit: str) -> SensorTraits:
    return infer_traits(name, unit=unit)


def _state_log(turbine: Turbine, states: dict[int, str], meanings: dict[str, str]) -> pd.DataFrame:
    """An event for each step, which storing joins into runs."""
    starts, codes = index_of(np.array(list(states))), list(states.values())
    categories = [meanings.get(code, "") for code in codes]
    messages = [meanings.get(code) or ("" if looks_like_number(code) else code) for code in codes]
    texts = {
        "turbine": turbine.name,
        "code": codes,
        "message": messages,
        "category": categories,
        "event_type": "",
    }
    return pd.DataFrame(
        texts | {"starts_at": starts, "ends_at": starts + STEP, "timing": EventTiming.SAMPLED}
    )


def _stretches_to_compare(turbine: Turbine, steps: range) -> tuple[range, range]:
    """The newest of these rows are held against those before them, or against the first of them."""
    after = steps[-STEPS_PER_DAY:]
    if turbine.first_stamp == time_of(steps.start):
        before = steps[: min(7 * STEPS_PER_DAY, len(steps) // 2)]
        return before, after[-(len(steps) - len(before)) :]
    rows = 7 * STEPS_PER_DAY if len(steps) > 1 else _ROWS_BEFORE_A_LIVE_ONE
    return range(steps.start - rows, steps.start), after


def _newest_day(turbines: Iterable[Turbine]) -> date | None:
    return max((turbine.last_stamp.date() for turbine in turbines if turbine.last_stamp), default=None)


def _days(turbine: Turbine) -> int:
    return (
        (turbine.last_stamp - turbine.first_stamp).days if turbine.first_stamp and turbine.last_stamp else 0
    )


def _check_limits(turbine: Turbine) -> None:
    """The reader checks each file. These hold for all that a turbine has been given."""
    if len(turbine.slots) > MAX_SENSORS:
        raise LimitExceededError(
            f'Turbine "{turbine.name}" would have {len(turbine.slots):,} sensors, and the limit is '
            f"{MAX_SENSORS:,}. Leave out the columns that are not needed."
        )
    if turbine.first_stamp and turbine.last_stamp and _days(turbine) > MAX_SPAN_YEARS * 366:
        raise LimitExceededError(
            f'The signals of turbine "{turbine.name}" would run from {turbine.first_stamp:%Y-%m-%d} to '
            f"{turbine.last_stamp:%Y-%m-%d}, and the limit is {MAX_SPAN_YEARS} years. Check the dates."
        )

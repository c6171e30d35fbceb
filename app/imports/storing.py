"""The second half of an import: lay what was read over what is stored, within the caller's transaction."""

from collections import defaultdict
from dataclasses import asdict, replace
from typing import Any

import pandas as pd
from pydantic_core import to_jsonable_python
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.errors import InvalidInputError, LimitExceededError
from app.fleet.farms import farm_sensors, name_key
from app.fleet.logbook import store_entries
from app.fleet.sensors import SamplePlace, work_out_traits
from app.fleet.status_log.events import events_of, store_events
from app.fleet.status_log.outcomes import review_outcomes
from app.fleet.status_log.status_codes import codes_in_doubt, refresh_codes
from app.fleet.store.journal import Journal
from app.fleet.store.tile_store import Replacement, Tally, write_tiles
from app.fleet.tables import EventTiming, Farm, Sensor, StatusCode, Turbine
from app.grid import step_of, time_of
from app.imports.plausibility import check_turbines
from app.imports.remembering import remember
from app.imports.report import TurbineReport
from app.imports.roster import Roster
from app.imports.staging import Staged
from app.ingest.lexicon.units import tidy_unit
from app.ingest.limits import MAX_SENSORS, MAX_SPAN_YEARS
from app.ingest.results import WHOLE_FARM
from app.times import format_time


class Storing:
    """Stores one import, and gathers its journal and the makings of its report."""

    def __init__(self, session: Session, farm: Farm, staged: Staged, import_id: int) -> None:
        self._session, self._farm, self._staged, self._import_id = session, farm, staged, import_id
        self.journal = Journal()
        self._roster = Roster(session, farm, self.journal)
        self._sensors = {sensor.slot: sensor for sensor in farm_sensors(session, farm.id)}
        self._reports: dict[Turbine, TurbineReport] = {}
        self.notes = self._roster.notes
        self.new_sensors: list[Sensor] = []
        self.new_codes: list[StatusCode] = []
        self.descriptions_changed = 0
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
        self._describe_sensors(self._store_signals())
        self._remember_statements()
        self._store_events()
        self._review_codes()
        self._store_logbooks()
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

    def _remember_statements(self) -> None:
        if stated := [file.statement for file in self._staged.files if file.statement is not None]:
            before = self._farm.statements
            if remember(self._session, self._farm, stated):
                self.journal.statements_before = before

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
        places: dict[int, SamplePlace] = {}
        for turbine, keys in keys_by_turbine.items():
            days_before = _days(turbine)
            tally = write_tiles(self._session, turbine, self._staged.spool, keys, import_id=self._import_id)
            _check_limits(turbine)
            self._report_signals(turbine, tally)
            self.given_signals.append(turbine)
            if tally.changed_from is not None:
                self._note_change(turbine, tally.changed_from, tally.steps.stop)
            # A live feed adds a row at a time, and a fresh look at its sensors once a day is enough.
            grew = tally.added and (tally.rows > 1 or _days(turbine) != days_before)
            for slot, first in tally.first_steps.items():
                if slot not in places and (grew or slot in self._staged.new_sensors):
                    places[slot] = (turbine, first)
        return places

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

    def _describe_sensors(self, places: dict[int, SamplePlace]) -> None:
        due = []
        for slot, sensor in self._sensors.items():
            unit = self._staged.units.get(name_key(sensor.name), "")
            if unit and not sensor.stated_unit:
                self.journal.stated_units_before[sensor.id], sensor.stated_unit = "", unit
            elif unit and tidy_unit(unit) != tidy_unit(sensor.stated_unit):
                self.notes.append(
                    f"{sensor.name} is in {unit} here, but earlier files said {sensor.stated_unit}. "
                    "Values are never converted: if the unit really changed, revert this import."
                )
            told_more = self.descriptions_changed or sensor.id in self.journal.stated_units_before
            if told_more or slot in self._staged.new_sensors or (slot in places and not sensor.settled):
                due.append(sensor)
        work_out_traits(self._session, self._farm, due, places)

    def _store_events(self) -> None:
        for turbine, table in self._by_turbine(self._staged.events).items():
            changes = store_events(self._session, turbine, events_of(table))
            self.journal.events += changes
            added = sum(change.before is None for change in changes)
            self._report(turbine, events_added=added, events_changed=len(changes) - added)
            if starts := [change.starts_at for change in changes]:
                self._note_change(turbine, step_of(min(starts)), step_of(max(starts)) + 1)

    def _review_codes(self) -> None:
        # A live status column lengthens one run after another, which says nothing new about their codes.
        codes = {
            change.code
            for change in self.journal.events
            if change.before is None or change.before.timing is not EventTiming.SAMPLED
        }
        if codes or self._session.scalar(select(StatusCode.code).filter_by(farm_id=self._farm.id).limit(1)):
            outcomes = {
                each
                for turbine, steps in self._changed_steps.items()
                for each in review_outcomes(self._session, turbine, steps)
            }
            codes |= codes_in_doubt(self._session, self._farm, outcomes)
        if codes:
            self.new_codes = refresh_codes(self._session, self._farm, codes)

    def _store_logbooks(self) -> None:
        for turbine, table in self._by_turbine(self._staged.logbooks).items():
            times = pd.DatetimeIndex(table["logged_at"]).to_pydatetime()
            ids = store_entries(
                self._session, turbine, zip(times, table["component"], table["remarks"], strict=True)
            )
            self.journal.new_logbook_entries += ids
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

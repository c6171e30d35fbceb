"""Matching the names in files to a farm's turbines, and taking in a layout."""

from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd
from sqlalchemy.orm import Session

from app.errors import InvalidInputError, LimitExceededError
from app.fleet.configuration import LAYOUT_RANGES, place_turbine
from app.fleet.farms import MAX_NAME_LENGTH, lock_turbines, name_key, turbines_by_key
from app.fleet.setting_changes import changing
from app.fleet.store.journal import Journal
from app.fleet.tables import Farm, Turbine
from app.ingest.limits import MAX_TURBINES
from app.monitoring.upkeep.merging import merge_turbines, rename_turbine


class Roster:
    """A farm's turbines for the length of one import. Holds their rows, and journals what it changes."""

    def __init__(self, session: Session, farm: Farm, journal: Journal) -> None:
        self._session, self._farm, self._journal = session, farm, journal
        self._turbines = lock_turbines(session, farm)
        self._by_key = turbines_by_key(self._turbines)
        self.laid_out: dict[Turbine, bool] = {}  # those in a layout, and whether it changed them
        self.notes: list[str] = []

    @property
    def turbines(self) -> Sequence[Turbine]:
        return self._turbines

    @property
    def keys(self) -> Collection[str]:
        return self._by_key.keys()

    def turbine(self, name: str) -> Turbine:
        """Made if the farm has none that goes by this name."""
        if (known := self._by_key.get(name_key(name))) is not None:
            return known
        if not 0 < len(name.strip()) <= MAX_NAME_LENGTH:
            raise InvalidInputError(
                f'"{name[:MAX_NAME_LENGTH]}" cannot be a turbine\'s name: use 1 to {MAX_NAME_LENGTH} characters.'
            )
        if len(self._turbines) >= MAX_TURBINES:
            raise LimitExceededError(
                f'A farm has at most {MAX_TURBINES:,} turbines, and "{name}" would be one more. '
                "Check that the turbine column holds turbine names, or split the farm."
            )
        turbine = Turbine(farm_id=self._farm.id, name=name.strip())
        self._session.add(turbine)
        self._session.flush()
        self._journal.new_turbines.append(turbine.id)
        self._turbines.append(turbine)
        self._by_key[name_key(name)] = turbine
        return turbine

    def take_layout(self, layout: pd.DataFrame) -> None:
        rows = layout.to_dict("records")
        # A label that two rows share, or that is another row's name, identifies nothing.
        labels = [
            key for row in rows for key in {name_key(name) for name in (row["turbine"], *row["aliases"])}
        ]
        for row in rows:
            aliases = [alias for alias in row["aliases"] if labels.count(name_key(alias)) == 1]
            self._take_row(row, aliases)
            self._by_key = turbines_by_key(self._turbines)

    def _take_row(self, row: dict[str, Any], aliases: list[str]) -> None:
        name = row["turbine"].strip()
        named = self._by_key.get(name_key(name))
        found = [self._by_key.get(name_key(alias)) for alias in aliases]
        others = [other for other in dict.fromkeys(found) if other not in (None, named) and other is not None]
        # Only a turbine that is still called by its station id is joined; a known alias may be a mistake.
        stations = [other for other in others if name_key(other.name) in map(name_key, aliases)]
        candidates = [*([named] if named else []), *stations] or others[:1] or [self.turbine(name)]
        turbine = max(candidates, key=lambda candidate: candidate.last_stamp is not None)
        before = self._fields(turbine)
        with changing(self._session, turbine, ("name", *LAYOUT_RANGES)):
            for other in candidates:
                if other is not turbine:
                    self._merge(other, into=turbine)
            if turbine in stations:
                self.notes.append(f'Station "{turbine.name}" is turbine "{named.name if named else name}".')
                rename_turbine(self._session, self._farm, turbine, named.name if named else name)
            taken = turbines_by_key(self._turbines)
            turbine.aliases = [
                *turbine.aliases,
                *(new for new in (name, *aliases) if name_key(new) not in taken),
            ]
            place_turbine(
                turbine, {field: float(row[field]) for field in LAYOUT_RANGES if pd.notna(row[field])}
            )
        changed = self._fields(turbine) != before or turbine.id in self._journal.new_turbines
        self.laid_out[turbine] = self.laid_out.get(turbine, False) or changed

    def _merge(self, other: Turbine, *, into: Turbine) -> None:
        self.notes.append(f'"{other.name}" and "{into.name}" are one turbine, and were merged.')
        merge_turbines(self._session, self._farm, other, into=into)
        self._turbines.remove(other)
        self.laid_out.pop(other, None)
        self._journal.merged_turbines = True

    @staticmethod
    def _fields(turbine: Turbine) -> dict[str, Any]:
        return {field: getattr(turbine, field) for field in ("name", "aliases", *LAYOUT_RANGES)}

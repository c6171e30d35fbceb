"""Name the turbine of each row."""

import re
from collections.abc import Collection, Sequence
from pathlib import PurePosixPath

import numpy as np
from numpy.typing import NDArray

from app.ingest import limits
from app.ingest.checks.names import without_date
from app.ingest.lexicon import column_words as words
from app.ingest.lexicon.languages import translations
from app.ingest.lexicon.numbers import identifier, is_missing
from app.ingest.lexicon.words import distinct
from app.ingest.messages import Advice, counted, listed, quoted
from app.ingest.results import WHOLE_FARM
from app.ingest.table import Chunk, Table

_WHOLE_FARM = {name.casefold() for name in translations("cells", "whole_farm")}
_STATED = re.compile(
    r"(?:wind ?)?(?:turbine|wtg|wea|anlage)(?: (?:name|id|no\.?))?\s*[:=]\s*(.+)", re.IGNORECASE
)
_STATED_IN_A_CELL = re.compile(r"(?:turbine|wtg|wea|anlage)(?: name| id)? (\S*[A-Z]\S*\d)", re.IGNORECASE)
_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|dat|xls[xmb]?|ods|parquet|pq|gz|bz2|xz|zip))+$", re.IGNORECASE)
_YEAR = re.compile(r"(?<![\d])(?:199\d|20[0-4]\d)(?=[-/. T]|$)")
_NAMELESS = "Turbine"  # for files that are named by their dates alone
_UNNAMED_SHEET = re.compile(r"(sheet|tabelle|feuil|hoja|data|export)\W*\d*", re.IGNORECASE)


class TurbineNames:
    """Names each row's turbine. `wanted` stands in for a column of turbines, or narrows one.

    In a log of events, a row may name the whole farm, and with `whole_farm` one that names nothing does.
    """

    def __init__(
        self,
        table: Table,
        column: int | None,
        wanted: str | None,
        *,
        of_events: bool = False,
        whole_farm: bool = False,
        known: Collection[str] = (),
    ) -> None:
        self._known = known
        self._of_events = of_events
        self._whole_farm = whole_farm and of_events
        self.is_from_name = False
        self._table = table
        self._column = column
        self._wanted = wanted
        self._site = words.find(table.header.names, words.SITE)
        self._spellings: dict[str, str] = {}
        self._left_out: dict[str, None] = {}
        self.rows_left_out = 0

    def of_rows(self, chunk: Chunk) -> list[tuple[str, NDArray[np.intp]]]:
        """Each wanted turbine with its rows, in the order of the file."""
        if self._column is None:
            return [(self._only_name(), np.arange(len(chunk.lines)))]
        texts, which = distinct(chunk.text(self._column))
        firsts = np.maximum.accumulate(which).searchsorted(np.arange(len(texts)))
        sites = [""] * len(texts) if self._site is None else chunk.text(self._site).take(firsts).to_pylist()
        named = [self._name(*cell) for cell in zip(texts, sites, chunk.lines[firsts].tolist(), strict=True)]
        turbines = list(dict.fromkeys(named))
        turbine_of = np.array([turbines.index(name) for name in named], np.int16)[which]
        order = np.argsort(turbine_of, kind="stable")
        groups = zip(turbines, np.split(order, np.cumsum(np.bincount(turbine_of))[:-1]), strict=False)
        wanted = [(turbine, rows) for turbine, rows in groups if self.is_wanted(turbine)]
        self.rows_left_out += len(which) - sum(len(rows) for _, rows in wanted)
        return wanted

    def is_wanted(self, turbine: str) -> bool:
        if self._wanted is None or turbine.casefold() == self._wanted.casefold():
            return True
        self._left_out[turbine] = None
        return False

    def finish(self) -> None:
        if self._column is not None:
            name = self._table.header.names[self._column]
            place = f" in the column {quoted(name)}" if name else ""
            self._table.notes.recognise(f"{counted(len(self._spellings), 'turbine')}{place}.")
        if self._left_out:
            self._table.notes.assume(
                f"Left out, since only {self._wanted} was asked for: {listed(list(self._left_out))}."
            )

    def _name(self, text: str, site: str, line: int) -> str:
        name = identifier(text.removeprefix(f"{site}-") if site else text)
        if (self._of_events and name.casefold() in _WHOLE_FARM) or (self._whole_farm and is_missing(name)):
            return self._wanted or WHOLE_FARM
        if is_missing(name):
            if not self._wanted:
                advice = [Advice("turbine", condition="Otherwise")]
                advice += [
                    Advice("whole_farm", condition="If it is an event of all turbines")
                ] * self._of_events
                raise self._table.error(line, "no turbine is named. Fill in the cell.", *advice)
            name = self._wanted
        limits.check_name(self._table.place(line), name)
        name = self._spellings.setdefault(name.casefold(), name)
        limits.check_count(self._table.name, len(self._spellings), limits.MAX_TURBINES, "turbines or more")
        return name

    def _only_name(self) -> str:
        table = self._table
        if self._wanted:
            table.notes.recognise(f"The turbine is {quoted(self._wanted)}, as asked.")
            return self._wanted
        if self._whole_farm:
            table.notes.recognise("The events apply to every turbine of the farm, as asked.")
            return WHOLE_FARM
        if stated := _stated_turbine(table.header.preamble):
            limits.check_name(table.name, stated)
            table.notes.recognise(f"The turbine is {quoted(stated)}, as the file says.")
            return stated
        self.is_from_name = True
        if table.sheet and not _UNNAMED_SHEET.fullmatch(table.sheet):
            name, origin = table.sheet, "sheet"
        else:
            file_name = PurePosixPath(table.name.removesuffix(f", sheet {table.sheet}")).name
            name, origin = (_EXTENSIONS.sub("", file_name) or file_name)[: limits.MAX_NAME_LENGTH], "file"
        if name.casefold() not in self._known:
            years = {
                int(year) for row in table.header.sample[:50] for year in _YEAR.findall(" ".join(row[:4]))
            }
            folder = PurePosixPath(table.name).parent.name if origin == "file" else ""
            name = without_date(name, years) or without_date(_EXTENSIONS.sub("", folder), years) or _NAMELESS
        table.notes.assume(
            f"No turbine is named, so it was called {quoted(name)} after the {origin}'s name.",
            Advice("turbine", condition="To choose another"),
        )
        return name


def _stated_turbine(preamble: Sequence[str]) -> str | None:
    found = (_STATED.fullmatch(line) or _STATED_IN_A_CELL.fullmatch(line) for line in preamble)
    return next((identifier(match[1]) for match in found if match), None)

"""Find which column of a log holds its codes, its messages and the rest."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from app.ingest.columns import TimeColumns
from app.ingest.lexicon import column_words as words
from app.ingest.recognition import shape
from app.ingest.statements import Meaning
from app.ingest.table import Header, Table

_ALARM_NAME = re.compile(r"alarm|fault|error|fehler|warning", re.IGNORECASE)
_FIELDS = {
    "remarks": Meaning.REMARKS,
    "component": Meaning.COMPONENT,
    "duration": Meaning.DURATION,
    "event_type": Meaning.TYPE,
    "category": Meaning.CATEGORY,
    "message": Meaning.MESSAGE,
    "code": Meaning.CODE,
}


@dataclass(frozen=True)
class LogColumns:
    code: int | None
    sub_code: int | None
    message: int | None
    alarm: int | None
    category: int | None
    event_type: int | None
    duration: int | None
    component: int | None
    remarks: int | None
    overflow: int | None = None  # holds the text of the rows that have none in its proper column

    @classmethod
    def find(cls, names: Sequence[str], times: TimeColumns) -> "LogColumns":
        def column(patterns: words.Patterns, *besides: int | None) -> int | None:
            return words.find(names, patterns, {*times.all, *besides})

        code = column((*words.CODE, *words.BARE_EVENT[:1], *words.STATUS_COLUMN, *words.BARE_EVENT[1:]))
        is_full = code is not None and words.matches(names[code], words.CODE[:1])
        message = column((*words.MESSAGE, *words.BARE_EVENT[:1], *words.REASON), code)
        return cls(
            code=code,
            sub_code=None if is_full else column(words.SUB_CODE),
            message=message,
            alarm=column(words.BARE_EVENT[:1], code),
            category=column(words.CATEGORY),
            event_type=column(words.EVENT_TYPE, code),
            duration=column(words.DURATION),
            component=column(words.COMPONENT),
            remarks=column(words.REMARKS),
        )

    @property
    def names_events(self) -> bool:
        labels = (self.code, self.message, self.remarks, self.event_type, self.category, self.component)
        return any(column is not None for column in labels)

    @property
    def meanings(self) -> dict[int, Meaning]:
        return {column: each for name, each in _FIELDS.items() if (column := getattr(self, name)) is not None}


def find_log_columns(header: Header, times: TimeColumns, *, by_shape: bool) -> LogColumns:
    """As stated, and else by their names. `by_shape` then looks at the cells for what is still missing."""
    stated = {
        name: column for name, each in _FIELDS.items() if (column := header.column_of(each)) is not None
    }
    columns = replace(LogColumns.find(header.open_names, times), **stated)
    if "code" in stated and not words.matches(header.names[stated["code"]], words.CODE[1:]):
        columns = replace(columns, sub_code=None)
    if not by_shape:
        return columns
    taken = {*times.all, *vars(columns).values(), *words.find_all(header.names, (*words.SITE, *words.PERSON))}
    spare = [column for column, name in enumerate(header.open_names) if name and column not in taken]
    texts = [column for column in spare if shape.holds_prose(header, column)]
    says_little = columns.remarks is None or (
        len(set(header.cells(columns.remarks))) < 2 < len(header.sample)
    )
    if columns.message is None and says_little and texts:
        longest = max(texts, key=lambda column: sum(map(len, set(header.cells(column)))))
        if columns.code is None or shape.goes_with(header, columns.code, longest):
            columns = replace(columns, message=longest)
    text = columns.remarks if columns.message is None else columns.message
    if text is None:
        return columns
    if columns.code is None:
        codes = (column for column in spare if column not in texts and shape.goes_with(header, column, text))
        columns = replace(
            columns,
            code=next((column for column in codes if shape.holds_whole_numbers(header, column)), None),
        )
    for beside in sorted((text + 1, text - 1), key=lambda column: column not in texts):
        if beside in spare and not any(row[text] and row[beside] for row in header.sample):
            return replace(columns, overflow=beside)
    return columns


def find_switch_column(header: Header) -> int | None:
    """The column that says whether a row raises or clears its alarm."""
    for column in range(len(header.names)):
        found = {cell.lower() for cell in header.cells(column)}
        if found & words.RAISED and found & words.CLEARED and found <= words.RAISED | words.CLEARED:
            return column
    return None


class EventFields(NamedTuple):
    columns: LogColumns
    used: dict[str, int | None]  # the column that fills each field of an event
    lasts_until_next: bool


def find_event_fields(table: Table, times: TimeColumns, columns: LogColumns) -> EventFields:
    names = table.header.names
    has_ends = times.end is not None or columns.duration is not None
    switch = None if has_ends else find_switch_column(table.header)
    if switch == columns.code:  # a state may itself be called On or Off
        switch, columns = (
            (None, columns) if columns.message is None else (switch, replace(columns, code=None))
        )
    label = columns.message if columns.code is None else columns.code
    is_kept_by_hand = label is None and (columns.event_type is not None or columns.category is not None)
    if is_kept_by_hand:  # the kind of stop is its code, and a remark is free text
        label = columns.category if columns.event_type is None else columns.event_type
        columns = replace(columns, code=label, category=label, event_type=None)
    elif (
        has_ends
        and columns.message is None
        and label is not None
        and not words.matches(names[label], words.CODE)
    ):
        is_kept_by_hand = columns.remarks is not None and shape.holds_words(table.header, label)
        columns = (
            replace(columns, category=label) if is_kept_by_hand and columns.category is None else columns
        )
    lasts_until_next = (
        not has_ends and switch is None and label is not None and not _ALARM_NAME.search(names[label])
    )
    if lasts_until_next:
        table.notes.assume("The log gives no ends, so each state lasts until the turbine's next row.")
    used = {
        "code": columns.code,
        "sub_code": columns.sub_code,
        "message": columns.remarks if label is None or is_kept_by_hand else columns.message,
        "overflow": columns.overflow,
        "component": columns.component if label is None else None,
        "loss": words.find(table.header.open_names, words.LOSS) if columns.event_type is None else None,
        "alarm": columns.alarm,
        "category": columns.category,
        "event_type": None if columns.event_type == switch else columns.event_type,
        "switch": switch,
        "duration": None if times.end else columns.duration,
    }
    return EventFields(columns, used, lasts_until_next)

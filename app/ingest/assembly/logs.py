"""Read status logs and logbooks."""

import re
from collections.abc import Iterator

import pandas as pd

from app.ingest import limits
from app.ingest.assembly.event_ends import ends_from_durations, pair_switches
from app.ingest.assembly.status_runs import utc_index
from app.ingest.columns import TimeColumns
from app.ingest.lexicon import column_words as words
from app.ingest.lexicon.numbers import identifier, readings
from app.ingest.lexicon.stamps import DAY, HOUR, NO_TIME
from app.ingest.lexicon.templates import holds_measurement, message_template
from app.ingest.lexicon.words import spelling_key
from app.ingest.messages import counted, quoted
from app.ingest.parsing.log_rows import LogRows
from app.ingest.recognition.log_columns import EventFields, LogColumns, find_event_fields
from app.ingest.results import DOWNTIME, Logbook, Part, ReadOptions, StatusEvents
from app.ingest.table import Table

_CODE_IN_ALARM = re.compile(r"Status_(\d+)_Substatus_(\d+)", re.IGNORECASE)
_CODE_AS_TIME = re.compile(r"0?(\d+):0?(\d+):00")


def read_status_log(
    table: Table,
    times: TimeColumns,
    columns: LogColumns,
    options: ReadOptions,
    fields: EventFields | None = None,
) -> Iterator[Part]:
    names = table.header.names
    columns, used, lasts_until_next = fields or find_event_fields(table, times, columns)
    has_ends, switch = times.end is not None or columns.duration is not None, used["switch"]
    log = LogRows(table, times, options, of_events=True)
    rows = log.read(used)
    for spare in ("overflow", "component", *(["category"] if has_ends and columns.code is None else [])):
        rows["message"] = rows["message"].where(rows["message"] != "", rows[spare])
    has_readings = rows["code"].map({code: holds_measurement(code) for code in rows["code"].unique()})
    if (has_readings := has_readings.astype(bool) & (rows["message"] == "")).any():
        rows.loc[has_readings, "message"], rows.loc[has_readings, "code"] = rows["code"][has_readings], ""
    _note_templates(table, rows.loc[rows["code"] == "", "message"])
    is_grouped = rows["code"] == ""
    rows["code"] = _codes(rows)
    if not times.end and columns.duration is not None:
        rows["end"] = ends_from_durations(table, rows, columns.duration)
    rows.loc[_are_downtime(rows, columns, names, has_ends=has_ends), "event_type"] = DOWNTIME
    for key in ("code", "category", "event_type"):
        rows[key] = _in_usual_spelling(rows[key])
    rows["start"] += (places := _places_in_the_moment(rows, is_grouped))
    if not times.end:
        rows["end"] += places * (rows["end"] != NO_TIME)
    count = len(rows)
    if switch is not None:
        rows = pair_switches(rows)
        table.notes.recognise(f"Rows raise and clear alarms, as {quoted(names[switch])} says.")
    is_named = rows["code"] != ""
    if not is_named.all():
        first = f"{table.row_word} {rows['line'][~is_named].iloc[0]}"
        table.notes.assume(f"Skipped: {counted((~is_named).sum(), 'row')} with no code, first on {first}.")
    if times.start and times.end and times.start.date == times.end.date:
        rows.loc[(rows["end"] != NO_TIME) & (rows["end"] < rows["start"]), "end"] += DAY
    backward = rows[(rows["end"] != NO_TIME) & (rows["end"] < rows["start"])]
    if len(backward):
        rows.loc[backward.index, "end"] = backward["start"]
        table.notes.assume(
            f"Given no length: {counted(len(backward), 'event')} with an end before the start, "
            f"first on {table.row_word} {backward['line'].iloc[0]}."
        )
    events = rows[["turbine", "code", "message", "category", "event_type"]].assign(
        starts_at=utc_index(rows["start"].to_numpy()), ends_at=utc_index(rows["end"].to_numpy())
    )[is_named]
    # Two logs joined at a month's end may hold an event once as open and once as ended.
    keys = ["turbine", "code", "starts_at"]
    unique = events[events["ends_at"].notna() | events.groupby(keys)["ends_at"].transform("max").isna()]
    unique = unique.drop_duplicates(keep="last").reset_index(drop=True)
    skipped = len(rows) - len(events)
    if len(unique):
        yield StatusEvents(unique, lasts_until_next)
    yield log.report("status_log", used, merged=count - skipped - len(unique), skipped=skipped)


def read_logbook(
    table: Table, times: TimeColumns, columns: LogColumns, options: ReadOptions
) -> Iterator[Part]:
    log = LogRows(table, TimeColumns(times.start or times.end, None, times.all), options)
    used = {
        "component": columns.component,
        "remarks": columns.message if columns.remarks is None else columns.remarks,
    }
    rows = log.read(used)
    entries = rows[["turbine", "component", "remarks"]].assign(logged_at=utc_index(rows["start"].to_numpy()))
    unique = entries.drop_duplicates().reset_index(drop=True)
    if len(unique):
        yield Logbook(unique)
    yield log.report("logbook", used, merged=len(entries) - len(unique), skipped=0)


def _in_usual_spelling(texts: pd.Series) -> pd.Series:
    usual: dict[str, str] = {}
    spellings = {text: usual.setdefault(spelling_key(text), text) for text in texts.value_counts().index}
    return texts.map(spellings).astype("str")


def _note_templates(table: Table, messages: pd.Series) -> None:
    texts = {identifier(text) for text in messages.unique()} - {""}
    if len(templates := set(map(message_template, texts))) < len(texts):
        table.notes.recognise(
            f"The log has no codes. Its {counted(len(texts), 'different message')} were grouped into "
            f"{counted(len(templates), 'code')}, in which # stands for a reading."
        )


def _are_downtime(rows: pd.DataFrame, columns: LogColumns, names: list[str], *, has_ends: bool) -> pd.Series:
    """A list of stops does not grade its rows. It gives their losses, their reasons or the part worked on."""
    text = "" if columns.message is None else names[columns.message]
    is_long = (rows["end"] - rows["start"])[rows["end"] != NO_TIME].median() >= HOUR
    is_ended = (rows["end"] != NO_TIME) | (rows["duration"] != "")
    is_by_hand = (
        columns.component is not None
        or columns.message is None
        or words.matches(text, words.REASON)
        or (not words.matches(text, (*words.MESSAGE[:1], *words.BARE_EVENT)) and is_long)
    )
    if (
        has_ends
        and columns.code is None
        and columns.event_type is None
        and is_by_hand
        and is_ended.mean() > 0.5
    ):
        return is_ended
    says_loss = {text: bool(text) and 0 not in readings(text) for text in rows["loss"].unique()}
    return rows["loss"].map(says_loss).astype(bool) & has_ends


def _places_in_the_moment(rows: pd.DataFrame, is_grouped: pd.Series) -> pd.Series:
    """An event is known by its start and code. Texts that share both get a microsecond each, so that all are kept."""
    keys = ["turbine", "start", "code"]
    rivals = rows[is_grouped & rows.duplicated(keys, keep=False)]
    places = rivals["message"].map(spelling_key).groupby([rivals[key] for key in keys]).rank("dense") - 1
    return places.reindex(rows.index, fill_value=0).astype("int64")


def _codes(rows: pd.DataFrame) -> pd.Series:
    def code(main: str, sub: str, alarm: str, message: str) -> str:
        # A spreadsheet takes the code 22:20 for a time of day.
        if found := _CODE_IN_ALARM.fullmatch(alarm) or _CODE_AS_TIME.fullmatch(main):
            return f"{found[1]}:{found[2]}"
        if main and sub:
            return f"{identifier(main)} : {identifier(sub)}"
        return (identifier(main) or message_template(identifier(message)))[: limits.MAX_NAME_LENGTH]

    parts = rows[["code", "sub_code", "alarm", "message"]]
    kinds = parts.drop_duplicates()
    kinds = kinds.assign(full=[code(*kind) for kind in kinds.itertuples(index=False)])
    return parts.merge(kinds, how="left")["full"].astype("str")

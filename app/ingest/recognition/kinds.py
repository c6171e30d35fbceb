"""Tell what a table and its columns hold.

What the user has stated counts first, then the columns' names, then the shape of the rows. Doubt is a question.
"""

import re
from dataclasses import dataclass, replace

from app.ingest.checks.durations import check_ends
from app.ingest.checks.names import turbines_in_names
from app.ingest.checks.sites import find_power_and_rotor
from app.ingest.columns import SignalColumns, TimeColumns
from app.ingest.lexicon import column_words as words
from app.ingest.lexicon.languages import mode_words
from app.ingest.lexicon.numbers import is_missing
from app.ingest.lexicon.traits import infer_traits
from app.ingest.lexicon.words import plain_words
from app.ingest.messages import Advice, AdvisedError, listed, quoted
from app.ingest.recognition import reshaping, shape
from app.ingest.recognition.curve_columns import is_power_curve
from app.ingest.recognition.log_columns import EventFields, LogColumns, find_event_fields, find_log_columns
from app.ingest.recognition.signal_columns import find_signal_columns, find_unnamed_tags
from app.ingest.recognition.time_columns import find_time_columns, with_first_day
from app.ingest.recognition.turbine_columns import find_turbine_column
from app.ingest.results import FileKind, ReadOptions
from app.ingest.statements import SENSOR_MEANINGS, Meaning
from app.ingest.table import Header, Notes, Table, UnrecognisedFileError

_LAYOUT_NUMBERS = (words.LATITUDE, words.LONGITUDE, words.RATED_POWER, words.ROTOR_DIAMETER, words.HUB_HEIGHT)
_SENSOR_TRAITS = (
    *words.DESCRIPTION,
    *words.UNIT,
    *words.STATISTIC,
    *words.COMPONENT,
    *words.ROLE,
    *words.IS_ANGLE,
    *words.IS_COUNTER,
)
# A log may note the wind and the power at each event, but not a whole turbine's sensors.
_MOST_MEASUREMENTS_IN_A_LOG = 6
_UNITS_IN_A_LOG = ("", "s", "min", "h")
_LOG_WORDS = (
    *words.CODE,
    *words.SUB_CODE,
    *words.BARE_EVENT,
    *words.STATUS_COLUMN,
    *words.DURATION,
    *words.LOSS,
    *words.EVENT_TYPE,
    *words.CATEGORY,
    *words.ROW_NUMBER,
    *words.TURBINE,
    *words.SITE,
)


@dataclass(frozen=True)
class Recognised:
    """All that is settled about a table before its rows are read. A log may have been reshaped."""

    kind: FileKind
    table: Table
    times: TimeColumns
    meanings: dict[str, Meaning]
    signals: SignalColumns | None = None
    log: LogColumns | None = None
    events: EventFields | None = None


def recognise(table: Table, options: ReadOptions) -> Recognised:
    """`table` and `options` hold what the user has stated."""
    times = find_time_columns(table.header)
    kind: FileKind | None = None if options.kind == "auto" else options.kind
    kind = kind or _undated_kind(table.header, times)
    if kind in ("sensor_descriptions", "layout", "power_curve"):
        return Recognised(kind, table, times, _meanings(table, {}))
    if not times.start and not times.end:
        raise UnrecognisedFileError(
            f"{table.place(table.header.rows)}: no column of times is among {listed(table.header.names)}. "
            'Signals and logs need one, such as "Timestamp".',
            Advice("columns", ("time",), "If it is there under another name"),
            Advice("kind", ("layout",), "If the table lists turbines"),
        )
    times = with_first_day(table, times, options.first_day)
    if kind in (None, "status_log") and _has_codes_side_by_side(table.header, times, is_log=kind is not None):
        table = reshaping.stacked(
            table, times, reshaping.turbines_of_code_columns(table.header, times, is_log=True)
        )
        times, kind = with_first_day(table, find_time_columns(table.header), options.first_day), "status_log"
    table = reshaping.under_headings(table, times) or table
    time = times.start or times.end
    assert time is not None
    if kind in (None, "signals") and (tags := find_unnamed_tags(table.header, times)):
        table = table.settle(tags)
    turbine = find_turbine_column(table.header, time.date)
    table = table.settle({} if turbine is None else {turbine: Meaning.TURBINE}, is_complete=True)
    if kind in (None, "status_log") and (labelled := _with_label(table, times, is_log=kind is not None)):
        table, kind = labelled, "status_log"
    columns = find_log_columns(table.header, times, by_shape=False)
    if kind is None:
        kind = _dated_kind(table, times, columns, is_feed=options.is_feed)
        if kind == "signals" and not options.is_feed and _lists_timed_events(table, times, columns):
            kind = "status_log"
    if kind == "signals":
        signals = find_signal_columns(table, times, options)
        states = {column: Meaning.STATUS for column in signals.states.values() if column is not None}
        states |= dict.fromkeys(signals.qualities, Meaning.QUALITY)
        return Recognised(kind, table, times, _meanings(table, times.meanings | states), signals)
    if times.start is None:
        times = TimeColumns(times.end, None, times.all)
    if kind == "status_log":
        table, times = check_ends(table, times, columns.duration)
    columns = find_log_columns(table.header, times, by_shape=True)
    if kind == "status_log" and not columns.names_events:
        raise table.error(
            table.header.rows,
            "no column says what happened.",
            Advice("columns", ("code", "message")),
        )
    events = find_event_fields(table, times, columns) if kind == "status_log" else None
    return Recognised(
        kind, table, times, _meanings(table, columns.meanings | times.meanings), None, columns, events
    )


def _meanings(table: Table, guessed: dict[int, Meaning]) -> dict[str, Meaning]:
    return {table.header.names[column]: each for column, each in (guessed | table.header.meanings).items()}


def _undated_kind(header: Header, times: TimeColumns) -> FileKind | None:
    names = header.open_names
    if header.column_of(Meaning.TIME) is not None:
        return None
    if header.column_of(Meaning.LATITUDE) is not None or header.column_of(Meaning.RATED_POWER) is not None:
        return "layout"
    if not times.all and is_power_curve(header):
        return "power_curve"
    is_dated = any(words.is_key(names[column]) for column in times.all)
    if not is_dated and describes_sensors(names) and not is_layout(names):
        return None if times.all and _measurements(header, times) else "sensor_descriptions"
    if not times.all and words.find(names, words.TURBINE) is not None:
        sizes = find_power_and_rotor(header, [column for column, name in enumerate(names) if name])
        if sizes != (None, None):
            return "layout"
    return "layout" if is_layout(names) and (not times.all or _is_list_of_turbines(header, times)) else None


def _with_label(table: Table, times: TimeColumns, *, is_log: bool) -> Table | None:
    """Periods that no column describes are curtailments or stops, if the header says so, or the user does."""
    header = table.header
    if not (times.start and times.end and (is_log or shape.lists_periods(header, times))):
        return None
    limit = words.find(header.open_names, words.POWER_LIMIT)
    if find_log_columns(header, times, by_shape=True).names_events:
        return None
    said = plain_words(" ".join(header.names[column] for column in times.all))
    if limit is not None or re.search(rf"curtail|{mode_words('curtailed')}", said):
        return reshaping.labelled(table, "Curtailment", limit)
    is_stop = re.search(rf"outage|downtime|restart|{mode_words('stop')}", said)
    return reshaping.labelled(table, "Stop", None) if is_log or is_stop else None


def _has_codes_side_by_side(header: Header, times: TimeColumns, *, is_log: bool) -> bool:
    """On the grid they are status columns, which the reader of signals joins into runs."""
    if times.start is None or not (found := reshaping.turbines_of_code_columns(header, times, is_log=is_log)):
        return False
    cells = [cell for column in found for cell in shape.filled_cells(header, column)]
    has_fractions = any(shape.is_fraction(cell) for cell in cells)
    is_unnamed = not any(
        words.matches(word, words.ABOUT_EVENTS)
        for column in found
        for word in plain_words(header.names[column]).split()
    )
    return is_log or not (
        has_fractions
        or (is_unnamed and shape.is_steady(header, times.start, if_unclear=True))
        or (_names_turbines(header, found) and shape.is_steady(header, times.start, if_unclear=False))
    )


def _names_turbines(header: Header, columns: dict[int, str]) -> bool:
    groups = turbines_in_names({column: header.names[column] for column in columns})
    return bool(groups) and all(
        words.matches(name, words.STATUS_COLUMN) for group in groups.values() for name in group.values()
    )


def _dated_kind(table: Table, times: TimeColumns, columns: LogColumns, *, is_feed: bool) -> FileKind:
    header = table.header
    stated = set(header.meanings.values())
    if times.start is None or stated & {*SENSOR_MEANINGS, Meaning.SENSOR_NAME, Meaning.VALUE, Meaning.STATUS}:
        return "signals"
    if stated & {Meaning.CODE, Meaning.MESSAGE}:
        return "status_log"
    names = header.open_names
    measurements = _measurements(header, times)
    is_wide = len(measurements) > _MOST_MEASUREMENTS_IN_A_LOG
    if is_wide and times.end is None and columns.message is None:
        return "signals"
    has_code = words.find(names, (*words.CODE, *words.BARE_EVENT[:1]), times.all) is not None
    has_message, has_remarks, has_component = (
        column is not None and shape.holds_words(header, column)
        for column in (columns.message, columns.remarks, columns.component)
    )
    has_ends = times.end is not None or columns.duration is not None
    by_shape = find_log_columns(header, times, by_shape=True)
    if shape.lists_periods(header, times) or (
        has_ends and (not measurements or (has_message and not is_wide and times.end is None))
    ):
        is_of_sensors = words.find(names, words.SENSOR) is not None and not (has_code or has_message)
        if is_of_sensors or words.find(names, words.LABEL) is not None or not by_shape.names_events:
            raise UnrecognisedFileError(
                f"{table.place(header.rows)}: it lists periods, but not those of a status log, which has a "
                'column "Code" or "Message".',
                Advice("kind", ("status_log",), "If it is one"),
            )
        return "status_log"
    if is_feed and measurements and not (has_message or has_remarks or has_component):
        return "signals"  # the spacing of a request's rows is that of the sender's batches, and says nothing
    is_steady = shape.is_steady(header, times.start, if_unclear=not has_message)
    if is_wide:
        is_doubtful = not is_steady and has_code and has_message
        return _ask(table, "its rows come at uneven times, with messages") if is_doubtful else "signals"
    is_coded_log = has_code and (has_ends or has_message)
    if has_component and not is_coded_log and (has_remarks or has_message or not measurements):
        return "logbook"
    if not measurements:
        # A feed leaves out the end of an event that has none, which a file of the same log has a column for.
        is_controllers = is_feed and words.matches(names[times.start.date], words.DETECTED)
        if has_remarks and columns.code is None and not is_controllers:
            return "logbook"
        is_one_word = (
            not columns.names_events
            and by_shape.message is not None
            and len(set(header.cells(by_shape.message))) < 2
            and " " not in header.cells(by_shape.message)[0]
        )
        return "status_log" if by_shape.names_events and not is_one_word else "signals"
    if (
        has_code
        and (has_message or words.find(names, words.SUB_CODE) is not None)
        and all(words.matches(names[column], words.LOG_DETAIL) for column in measurements)
    ):
        return "status_log"
    if is_steady and not shape.is_sparse(header, times.start):
        return "signals"
    if has_code or has_message:
        return "signals" if is_steady and not has_message else "status_log"
    return _kind_by_shape(table, by_shape, measurements)


def _lists_timed_events(table: Table, times: TimeColumns, columns: LogColumns) -> bool:
    """Texts with durations are events, also where their times are round and their numbers have unknown names."""
    header = table.header
    measurements = _measurements(header, times)
    by_shape = find_log_columns(header, times, by_shape=True)
    message = by_shape.remarks if by_shape.message is None else by_shape.message
    is_measured = any(
        infer_traits(header.names[column]).unit not in _UNITS_IN_A_LOG for column in measurements
    )
    if message is None or is_measured or len(measurements) > _MOST_MEASUREMENTS_IN_A_LOG:
        return False
    if header.meanings.keys() - {header.column_of(Meaning.TURBINE)} or words.find(header.names, words.VALUE):
        return False
    trial = replace(table, notes=Notes())
    timed, checked = check_ends(trial, times, columns.duration)
    return timed is not trial or (checked.end != times.end and shape.lists_periods(header, checked))


def _kind_by_shape(table: Table, columns: LogColumns, measurements: list[int]) -> FileKind:
    """For rows at uneven times that hold numbers, under names that say nothing."""
    header = table.header
    if (
        words.find(header.open_names, words.VALUE) is not None
        and words.find(header.open_names, words.SENSOR_NAME) is not None
    ):
        return "signals"
    unexplained = [column for column in measurements if not infer_traits(header.names[column]).unit]
    text = columns.remarks if columns.message is None else columns.message
    if text is not None and shape.holds_phrases(header, text):
        if columns.code in measurements or len(unexplained) == len(measurements):
            return "status_log"
        return _ask(table, f"its rows come at uneven times, with text in {quoted(header.names[text])}")
    if unexplained == measurements and all(shape.holds_codes(header, column) for column in measurements):
        return _ask(table, "its rows come at uneven times, and its numbers repeat as codes do")
    return "signals"


def _ask(table: Table, reason: str) -> FileKind:
    raise AdvisedError(
        f"{table.name} could hold signals or a status log: {reason}.",
        Advice("kind", ("signals", "status_log")),
    )


def _measurements(header: Header, times: TimeColumns) -> list[int]:
    """The columns of numbers that a log would have no use for."""
    names = header.open_names
    others = {*times.all, *words.find_all(names, _LOG_WORDS)}
    found = []
    for column, name in enumerate(names):
        if name and column not in others and not shape.holds_words(header, column):
            is_empty = all(map(is_missing, header.cells(column)))
            found += [column] if not is_empty or infer_traits(name).unit or len(names) > 20 else []
        if len(found) > _MOST_MEASUREMENTS_IN_A_LOG:
            break
    return found


def _is_list_of_turbines(header: Header, times: TimeColumns) -> bool:
    """A layout may say on which day each turbine was commissioned."""
    is_dated = any(words.is_key(header.names[column]) for column in times.all)
    if is_dated and words.find(header.names, words.LATITUDE) is None:
        return False
    return all(
        cell.endswith("00:00:00") or ":" not in cell for column in times.all for cell in header.cells(column)
    )


def is_layout(names: list[str]) -> bool:
    has_numbers = any(words.find(names, patterns) is not None for patterns in _LAYOUT_NUMBERS)
    return has_numbers or len(words.find_all(names, (*words.TURBINE, *words.ALIAS))) > 1


def describes_sensors(names: list[str]) -> bool:
    return words.find(names, words.SENSOR_NAME) is not None and words.find(names, _SENSOR_TRAITS) is not None

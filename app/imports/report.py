"""What an import did, for programs and in words."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime

from app.fleet.sensor_breaks import SensorBreak
from app.ingest.results import FileReport
from app.times import format_time
from app.vocabulary import OperatingMode, SensorRole, Statistic

_MOST_COMMANDS = 20


@dataclass(frozen=True)
class TurbineReport:
    turbine: str
    new: bool
    rows: int = 0  # ten-minute rows in the files
    first_stamp: datetime | None = None
    last_stamp: datetime | None = None
    coverage: float | None = None  # the share of the steps from the first stamp to the last that have a row
    sensors: int = 0
    values_added: int = 0
    values_replaced: int = 0
    values_unchanged: int = 0
    conflicts: int = 0  # values that a later file, or a later part of a file, replaced
    examples: tuple[str, ...] = ()  # of replaced values and conflicts
    events_added: int = 0
    events_changed: int = 0
    logbook_entries_added: int = 0
    layout_changed: bool = False
    samples_added: int = 0  # rows of a feed that went into ten-minute values together with others


@dataclass(frozen=True)
class SensorReport:
    name: str
    unit: str
    statistic: Statistic
    component: str
    role: SensorRole


@dataclass(frozen=True)
class CodeReport:
    code: str
    message: str
    mode: OperatingMode | None


@dataclass(frozen=True)
class Sample:
    """The first few signals of a file as they were understood, for checking by eye."""

    file: str
    turbine: str
    sensors: tuple[str, ...]
    stamps: tuple[datetime, ...]
    values: tuple[tuple[float | None, ...], ...]


@dataclass(frozen=True)
class LogRow:
    turbine: str
    starts_at: datetime
    ends_at: datetime | None
    subject: str  # a status code, or a logbook's component
    text: str


@dataclass(frozen=True)
class LogSample:
    """The first few rows of a status log or logbook as they were understood, and the span of all its rows."""

    file: str
    rows: tuple[LogRow, ...]
    earliest: datetime
    latest: datetime


@dataclass(frozen=True)
class ImportReport:
    farm: str
    import_id: int | None  # None when nothing was recorded that could be reverted
    dry_run: bool
    changed: bool
    summary: str
    files: tuple[FileReport, ...]
    turbines: tuple[TurbineReport, ...]
    new_sensors: tuple[SensorReport, ...]
    new_codes: tuple[CodeReport, ...]
    notes: tuple[str, ...]
    samples: tuple[Sample, ...]
    sensor_changes: tuple[SensorBreak, ...] = ()
    roles: dict[SensorRole, str | None] = field(
        default_factory=dict
    )  # the sensors that the analysis rests on
    warnings: tuple[str, ...] = ()  # what it replaces or demotes, and what cannot be true of a wind farm
    log_samples: tuple[LogSample, ...] = ()
    checked: tuple[str, ...] = ()  # of the farm as a whole. Each file has its own too


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def summarise(turbines: tuple[TurbineReport, ...], *, descriptions: int, curves: int = 0) -> str:
    """Empty when nothing changed."""
    changes = _amounts(turbines)
    if placed := sum(turbine.layout_changed for turbine in turbines):
        changes.append(f"the layout of {counted(placed, 'turbine')}")
    if descriptions:
        changes.append(counted(descriptions, "sensor description"))
    if curves:
        changes.append(counted(curves, "power curve"))
    return ", ".join(changes)


def _amounts(turbines: tuple[TurbineReport, ...]) -> list[str]:
    amounts = (
        (sum(each.values_added for each in turbines), "new value", None),
        (sum(each.values_replaced for each in turbines), "corrected value", None),
        (sum(each.samples_added for each in turbines), "row averaged in", "rows averaged in"),
        (sum(each.events_added for each in turbines), "new status event", None),
        (sum(each.events_changed for each in turbines), "updated status event", None),
        (sum(each.logbook_entries_added for each in turbines), "logbook entry", "logbook entries"),
    )
    return [counted(*amount) for amount in amounts if amount[0]]


def describe_file(file: FileReport) -> str:
    counts = [f"{counted(file.rows_read, 'row')} read"]
    counts += [f"{file.rows_merged:,} merged"] if file.rows_merged else []
    counts += [f"{file.rows_skipped:,} skipped"] if file.rows_skipped else []
    counts += [counted(file.conflicts, "conflict")] if file.conflicts else []
    return "skipped" if file.kind == "skipped" else f"{file.kind.replace('_', ' ')}, {', '.join(counts)}"


def describe_changes(turbine: TurbineReport) -> str:
    changes = _amounts((turbine,)) + ["layout"] * turbine.layout_changed
    conflicts = f"; {counted(turbine.conflicts, 'conflict')}, in which the later value won"
    return (", ".join(changes) or "no change") + conflicts * bool(turbine.conflicts)


def _describe_signals(turbine: TurbineReport) -> str:
    if turbine.first_stamp is None or turbine.last_stamp is None:
        return ""
    return (
        f"{counted(turbine.rows, 'row')} of {counted(turbine.sensors, 'sensor')} from "
        f"{format_time(turbine.first_stamp)} to {format_time(turbine.last_stamp)}, "
        f"coverage {100 * (turbine.coverage or 0):.1f} %; "
    )


def describe_roles(roles: dict[SensorRole, str | None]) -> str:
    taken = (f"{role.replace('_', ' ')}: {name or 'none found'}" for role, name in roles.items())
    return f"Taken for {'; '.join(taken)}."


def report_lines(report: ImportReport) -> Iterator[str]:
    for file in report.files:
        yield f"{file.name}: {describe_file(file)}"
        yield from (f"  {sentence}" for sentence in file.recognised)
        yield from (f"  Assumed: {sentence}" for sentence in file.assumed)
        yield from (f"  Checked: {sentence}" for sentence in file.checked)
        yield from (f"  Conflict: {example}" for example in file.conflict_examples)
        for sample in (each for each in report.log_samples if each.file == file.name):
            yield f"  Rows from {format_time(sample.earliest)} to {format_time(sample.latest)}"
        if file.skipped_columns:
            yield f"  Skipped columns: {_some(file.skipped_columns)}"
    for turbine in report.turbines:
        name = turbine.turbine + " (new)" * turbine.new
        yield f"Turbine {name}: {_describe_signals(turbine)}{describe_changes(turbine)}"
        yield from (f"  {example}" for example in turbine.examples)
    if report.new_sensors:
        yield f"New sensors: {_some(tuple(sensor.name for sensor in report.new_sensors))}"
    if report.roles:
        yield f"{describe_roles(report.roles)} To choose another, pass --column NAME=power, say."
    if report.new_codes:
        modes = [(code.mode or "notice").replace("_", " ") for code in report.new_codes]
        proposed = ", ".join(f"{modes.count(mode)} {mode}" for mode in sorted(set(modes)))
        yield f"New status codes, by proposed mode: {proposed}. Review them with `rotorwatch codes list`."
    yield from (f"Checked: {sentence}" for sentence in report.checked)
    yield from report.notes
    for change in report.sensor_changes[:_MOST_COMMANDS]:
        yield f"  {shlex.join(['rotorwatch', 'sensors', *change.arguments, '--farm', report.farm])}"
    yield from (f"Warning: {warning}" for warning in report.warnings)
    yield report.summary


def _some(names: tuple[str, ...], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")

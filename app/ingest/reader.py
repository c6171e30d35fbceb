"""Read a file, zip or folder into tidy parts, telling each table's kind by its content.

Each table goes through `opening`, `recognition`, `parsing` and `assembly`, in that order.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from app.errors import InvalidInputError
from app.ingest.assembly.descriptions import read_descriptions
from app.ingest.assembly.layouts import read_layout
from app.ingest.assembly.logs import read_logbook, read_status_log
from app.ingest.assembly.power_curves import read_power_curve
from app.ingest.assembly.signals import read_signals
from app.ingest.lexicon.zones import parse_zone
from app.ingest.opening.delimited import read_delimited
from app.ingest.opening.parquet import read_parquet
from app.ingest.opening.sources import Source, find_sources
from app.ingest.opening.text import known_encoding
from app.ingest.opening.workbooks import read_sheets
from app.ingest.recognition.kinds import Recognised, recognise
from app.ingest.recognition.stating import apply_statement
from app.ingest.results import FileReport, Part, ReadOptions
from app.ingest.statements import Meaning, Statement
from app.ingest.table import Table, UnrecognisedFileError

_MOST_COLUMNS_REPORTED = 300
_DOCUMENT = re.compile(r"/(read_?me|licen[cs]e)[^/]*$|\.(md|rst|py|ipynb|r|m|ini|toml|ya?ml)$", re.IGNORECASE)


def check_options(options: ReadOptions) -> None:
    """Refuse a zone or an encoding that does not exist."""
    if options.timezone:
        parse_zone(options.timezone)
    if options.encoding:
        known_encoding(options.encoding)


def read(path: Path, options: ReadOptions, *, name: str | None = None) -> Iterator[Part]:
    """Yield each table's parts, then its report. `name` is the user's name for an uploaded file.

    A table is checked to its last row before its first part is yielded. A zip or folder may still be refused
    after some of its tables were, so store nothing for good until the iterator ends.
    """
    name = name or path.name or str(path)
    if options.timezone:
        parse_zone(options.timezone)
    refusals = []
    has_read_a_table = False
    for source in find_sources(path, name):
        for table_name, open_table in _tables(source, options):
            try:
                is_one_of_several = source.is_member or table_name != source.name
                parts = read_table(replace(open_table(), is_one_of_several=is_one_of_several), options)
            except UnrecognisedFileError as refusal:
                if not source.is_member and table_name == source.name:
                    raise
                refusals.append(str(refusal))
                yield FileReport(
                    table_name,
                    "skipped",
                    rows_read=0,
                    assumed=(f"Skipped: {refusal}",),
                    advised={
                        f"Skipped: {refusal}": replace(
                            refusal.advised, fact=f"Skipped: {refusal.advised.fact}"
                        )
                    },
                )
            else:
                has_read_a_table = True
                yield from parts
    if not has_read_a_table:
        raise UnrecognisedFileError(" ".join([f"{name} holds no data to import.", *refusals[:3]]))


def read_table(table: Table, options: ReadOptions) -> Iterator[Part]:
    """A table that is none of ours is refused by the call, and a faulty one while its parts are taken."""
    table, options, statement = apply_statement(table, options)
    found = recognise(table, options)
    return (
        _with_columns(part, table, found, statement) if isinstance(part, FileReport) else part
        for part in _assemble(found, options)
    )


def _assemble(found: Recognised, options: ReadOptions) -> Iterator[Part]:
    if found.signals is not None:
        return read_signals(found.table, found.times, options, found.signals)
    if found.log is not None and found.events is not None:
        return read_status_log(found.table, found.times, found.log, options, found.events)
    if found.log is not None:
        return read_logbook(found.table, found.times, found.log, options)
    if found.kind == "power_curve":
        return read_power_curve(found.table, options)
    return read_layout(found.table, options) if found.kind == "layout" else read_descriptions(found.table)


def _with_columns(
    report: FileReport, table: Table, found: Recognised, statement: Statement | None
) -> FileReport:
    rest = Meaning.SENSOR if report.kind == "signals" else None
    columns = {
        name: (found.meanings | report.columns).get(name)
        or (Meaning.IGNORE if name in report.skipped_columns else rest)
        for name in table.header.names[:_MOST_COLUMNS_REPORTED]
        if name
    }
    notes = table.notes
    return replace(
        report,
        columns=columns,
        statement=statement,
        advised=notes.advised,
        checked=tuple(notes.checked),
        warnings=tuple(notes.warnings),
    )


def column_names(path: Path, options: ReadOptions) -> list[str]:
    """Of a file's first table, for asking what they are. Empty if not even they can be read."""
    with suppress(InvalidInputError):
        for source in find_sources(path, path.name):
            for _, open_table in _tables(source, options):
                return [name for name in open_table().header.names[:_MOST_COLUMNS_REPORTED] if name]
    return []


def _tables(source: Source, options: ReadOptions) -> Iterator[tuple[str, Callable[[], Table]]]:
    match source.format:
        case "text" if source.is_member and _DOCUMENT.search(source.name):
            yield source.name, partial(_refuse_document, source)
        case "workbook":
            yield from read_sheets(source)
        case "parquet":
            yield source.name, partial(read_parquet, source)
        case "text":
            yield source.name, partial(read_delimited, source, options.encoding)


def _refuse_document(source: Source) -> Table:
    raise UnrecognisedFileError(f"{source.name} is a document, not a table.")

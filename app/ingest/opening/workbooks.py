"""Read each sheet of a workbook as a table."""

import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import IO

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from app.errors import InvalidInputError
from app.ingest import limits
from app.ingest.opening.cells import cell_text, typed_chunks
from app.ingest.opening.header import HEAD_ROWS, find_header
from app.ingest.opening.sources import Source, refusing_damage, seekable
from app.ingest.table import Notes, Table

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"[^>]*(?<!/)>')


def read_sheets(source: Source) -> Iterator[tuple[str, Callable[[], Table]]]:
    """Give each sheet's name for reports, and a way to read it, so that a refusal ends no other sheet."""
    with seekable(source) as file:
        _check_size(source.name, file)
        file.seek(0)
        with _refusing_damage(source.name):
            workbook = CalamineWorkbook.from_filelike(file)
    sheets = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    for sheet in sheets:
        name = f"{source.name}, sheet {sheet}" if len(sheets) > 1 else source.name
        yield name, partial(_read_sheet, workbook, sheet, name, is_alone=len(sheets) == 1)


def _read_sheet(workbook: CalamineWorkbook, sheet_name: str, name: str, *, is_alone: bool) -> Table:
    with _refusing_damage(name):
        sheet = workbook.get_sheet_by_name(sheet_name)

    def rows(start: int) -> Iterator[Sequence[object]]:
        return islice(sheet.iter_rows(), start, None) if sheet.height else iter(())

    notes = Notes()
    notes.recognise("A sheet of a workbook.")
    header = find_header(name, [list(map(cell_text, row)) for row in islice(rows(0), HEAD_ROWS)], notes)
    chunks = typed_chunks(partial(rows, header.rows), len(header.names), header.rows + 1)
    return Table(name, header, chunks, notes, sheet="" if is_alone else sheet_name)


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except CalamineError as error:
        raise InvalidInputError(
            f"{name} is damaged, protected by a password, or not a workbook ({error}). Save it again as xlsx."
        ) from error


def _check_size(name: str, file: IO[bytes]) -> None:
    """A sheet takes memory for its whole rectangle, so one stray cell far away can exhaust the machine."""
    if not zipfile.is_zipfile(file):
        return
    with refusing_damage(name), zipfile.ZipFile(file) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_size(name, unpacked, limits.MAX_WORKBOOK_BYTES, "unpacks to")
        for member in archive.namelist():
            if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                with archive.open(member) as sheet:
                    _check_extent(name, sheet)


def _check_extent(name: str, sheet: IO[bytes]) -> None:
    height = width = 0
    overlap = b""
    while piece := sheet.read(1024**2):
        cells = _FILLED_CELL.findall(overlap + piece)
        overlap = piece[-200:]
        height = max(height, *map(int, {row for _, row in cells}), 0)
        width = max(width, *map(_column_number, {letters for letters, _ in cells}), 0)
        limits.check_count(name, height * width, limits.MAX_WORKBOOK_CELLS, "cells or more in one sheet")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters[:8])))

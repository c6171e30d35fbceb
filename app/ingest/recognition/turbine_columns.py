"""Find the column that names turbines."""

import re

from app.ingest.checks.names import CLEAR_NAME
from app.ingest.lexicon import column_words as words
from app.ingest.lexicon.numbers import identifier, looks_like_number
from app.ingest.lexicon.stamps import looks_like_stamp
from app.ingest.lexicon.units import known_unit
from app.ingest.statements import Meaning
from app.ingest.table import Header

_NUMBERED_NAME = re.compile(r"[^\W\d]{1,4}[-_ ]?\d{1,2}")


def find_turbine_column(header: Header, time_column: int | None) -> int | None:
    if (stated := header.column_of(Meaning.TURBINE)) is not None or header.turbine_is_settled:
        return stated
    for column in words.find_all(header.open_names, words.TURBINE):
        # "WT (°C)" is a temperature.
        if header.cells(column) and not any(map(_is_fraction, header.cells(column))):
            return column
    if words.find(header.names, (*words.SENSOR, *words.VALUE)) is not None or time_column is None:
        return None
    stamps = [row[time_column] for row in header.sample]
    likely = words.find_all(header.names, words.MAYBE_TURBINE)
    others = set(words.find_all(header.names, words.ABOUT_EVENTS)) | set(header.meanings)
    numbered = []
    for column in dict.fromkeys([*likely, *range(min(len(header.names), 6)), len(header.names) - 1]):
        cells = header.cells(column)
        if not cells or len(cells) < len(stamps) or column == time_column or column in others:
            continue
        if all(re.fullmatch(rf"(.+[-_ ])?({CLEAR_NAME}|T\d+)", cell, re.IGNORECASE) for cell in cells):
            return column
        if len(set(cells)) > 1 and all(_NUMBERED_NAME.fullmatch(cell) for cell in cells):
            numbered.append(column)
        parts_repeats = len(set(stamps)) < len(set(zip(stamps, cells, strict=True))) == len(stamps)
        are_few = len(set(cells)) <= len(cells) / 2
        are_words = not any(
            looks_like_number(cell)
            or looks_like_stamp(cell)
            or words.is_clock(cell)
            or known_unit(cell)
            or is_unlike_a_name(cell)
            for cell in set(cells)
        )
        if column in likely and (
            (parts_repeats and (are_few or are_words)) or (are_words and len(set(cells)) == 1)
        ):
            return column
        if are_words and parts_repeats and are_few and len(set(stamps)) <= 0.6 * len(stamps):
            return column
    # K1, K2 and M1 under a name in an unknown language. They come first, where codes such as E12 would not.
    return next((column for column in numbered if column in (0, time_column - 1, *likely)), None)


def is_unlike_a_name(text: str) -> bool:
    """Codes such as `310 : 4`, and sentences."""
    return bool(re.search(r"\d ?: ?\d| : ", text)) or (len(text.split()) > 2 and not re.search(r"\d$", text))


def _is_fraction(cell: str) -> bool:
    return looks_like_number(cell) and not identifier(cell).isdigit()

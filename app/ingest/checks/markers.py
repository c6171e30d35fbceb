"""A value that fills several columns of the same rows is a marker for "no value". A quality applies to its values."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.ingest.lexicon import column_words as words
from app.ingest.lexicon.numbers import identifier, is_missing, looks_like_number
from app.ingest.lexicon.traits import named_statistic
from app.ingest.lexicon.units import split_unit
from app.ingest.lexicon.words import distinct, plain_words
from app.ingest.statements import Meaning
from app.ingest.table import Header

_LEAST_MARKER = 255  # a positive value below it may be a feathered blade or a full tank
_FEWEST_OTHERS = 5
_GOOD = re.compile(r"\b(good|ok|valid|uncertain|questionable|substituted|gut|gultig|bon|buen[oa]|bom|god)\b")
_BAD = re.compile(r"\b(bad|invalid|not ok|schlecht|ungultig|mauvais|mal[oa]|ruim|darlig)\b")
_OPC_GOOD = 192  # the two quality bits of OPC DA
_OPC_UA_BAD = 2**31
_MOST_QUALITY_CODES = 6


def may_be_marker(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (values < 0) | (values >= _LEAST_MARKER)


def marked_columns(values: NDArray[np.float64], marker: float) -> list[int]:
    """Return the columns in which `marker` stands for "no value", judged by a (rows, columns) sample.

    It must lie far from the other values of one column, and fill the same rows of a column of quite another size.
    Three blades that are feathered together, or a power at its set point, are thus no marker.
    """
    holds = values == marker
    others = {}
    for column in np.flatnonzero(holds.sum(axis=0) >= 2).tolist():
        rest = values[~holds[:, column] & ~np.isnan(values[:, column]), column]
        if len(np.unique(rest)) >= _FEWEST_OTHERS and not rest.min() < marker < rest.max():
            others[column] = rest
    for column, rest in others.items():
        is_far = np.abs(rest - marker).min() > np.ptp(rest) or marker < 0 <= rest.min()
        together = [
            other
            for other in others
            if (holds[:, column] & holds[:, other]).sum() >= max(2, 0.5 * holds[:, column].sum())
        ]
        if is_far and any(_differ_in_size(rest, others[other]) for other in together):
            return together
    return []


def _differ_in_size(one: NDArray[np.float64], other: NDArray[np.float64]) -> bool:
    return bool(abs(np.median(one) - np.median(other)) > min(np.ptp(one), np.ptp(other)))


def find_qualities(
    header: Header, values: Sequence[int], *, is_one_value_a_row: bool
) -> dict[int, list[int]]:
    """Return each column of quality with those of the `values` columns that it applies to.

    It applies to the columns that share its name's stem, or else to the one before it. A lone one applies to all.
    """
    stated = [column for column, each in header.meanings.items() if each is Meaning.QUALITY]
    named = [
        column for column, name in enumerate(header.open_names) if words.QUALITY.search(plain_words(name))
    ]
    by_cells = [
        column
        for column, name in enumerate(header.open_names)
        if name and _holds_qualities(header.cells(column), is_named=column in named)
    ]
    # Among many sensors, a lone "Good" or "Bad" may as well be the state of a part.
    is_plain = is_one_value_a_row or 2 * len(by_cells) >= max(len(values), 3)
    if not is_one_value_a_row and len(header.sample) < 10:  # too few numbers to tell codes from readings
        by_cells = [column for column in by_cells if not looks_like_number(header.cells(column)[0])]
    found = sorted({*stated, *(column for column in by_cells if is_plain or column in named)})
    values = [column for column in values if column not in found]
    qualities = {}
    for column in found:
        stem = " ".join(words.QUALITY.sub("", plain_words(header.names[column])).split())
        own = [each for each in values if stem and _is_value_of(header.names[each], stem)]
        if is_one_value_a_row or (len(found) == 1 and not own and (not stem or column in stated)):
            own = values
        qualities[column] = own or [each for each in values if each == column - 1 and len(found) > 1]
    return {column: own for column, own in qualities.items() if own}


def _is_value_of(name: str, stem: str) -> bool:
    """Whether `name` is `stem`, perhaps with a unit or a statistic. "Oil temperature" is no value of "Oil"."""
    said = plain_words(split_unit(name)[0])
    rest = said.removeprefix(stem).strip()
    return said.startswith(stem) and (
        rest in ("", "value") or (" " not in rest and bool(named_statistic(rest)))
    )


def _holds_qualities(cells: Collection[str], *, is_named: bool) -> bool:
    if not cells or (not is_named and looks_like_number(next(iter(cells)))):
        return False
    texts = {identifier(cell) for cell in set(cells) if _is_bad_word(cell) or not is_missing(cell)}
    if all(map(str.isdecimal, texts)):
        if not texts:
            return False
        # A reactive power is called Q too, and may read 192 now and then.
        codes = sorted(map(int, texts))
        is_classic = (
            sum(identifier(cell) == str(_OPC_GOOD) for cell in cells) >= 0.2 * len(cells) and codes[-1] < 256
        )
        is_unified = codes[-1] >= _OPC_UA_BAD and all(code % 2**16 == 0 for code in codes)
        return is_named and len(codes) <= _MOST_QUALITY_CODES and (is_classic or is_unified)
    is_graded = [bool(_GOOD.search(plain_words(text))) or _is_bad_word(text) for text in texts]
    if is_named:
        return any(is_graded)
    return all(is_graded) and {text.lower() for text in texts} != {"ok"}


def _is_bad_word(text: str) -> bool:
    return bool(_BAD.search(plain_words(text)))


def are_bad(cells: pa.Array, sample: Collection[str]) -> NDArray[np.bool_]:
    """Mark the qualities that say "bad": in words, or in the numbers of OPC. `sample` shows which OPC it is."""
    is_classic = str(_OPC_GOOD) in map(identifier, set(sample))

    def is_bad(text: str) -> bool:
        if not (number := identifier(text)).isdecimal():
            return _is_bad_word(text)
        return int(number) & _OPC_GOOD == 0 if is_classic else int(number) >= _OPC_UA_BAD

    texts, which = distinct(cells)
    return np.array([is_bad(text) for text in texts], bool)[which]

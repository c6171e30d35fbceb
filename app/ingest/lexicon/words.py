"""Turn a column's name into plain lower-case words, so that one pattern fits every spelling of it."""

import re
import unicodedata
from functools import lru_cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_a-zA-Z]+")

_SPREADSHEET_GUARD = re.compile(r"^'(?='*[=+\-@\t\r])")
_TYPOGRAPHY = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\xa0\u202f\u3000", "   ", "\0\ufeff\u200b"
)


def tidy_text(text: str) -> str:
    """Give one spelling to texts that look the same: accents, kinds of space, and full-width letters."""
    return unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY).strip()


def without_guard(name: str) -> str:
    """Less the apostrophe by which an export keeps a spreadsheet from running it as a formula."""
    return _SPREADSHEET_GUARD.sub("", name)


def spelling_key(text: str) -> str:
    """The same for `Stop`, `STOP` and `Stop.`"""
    return text.casefold().rstrip(".")


@lru_cache(maxsize=16384)
def plain_words(name: str) -> str:
    """`HVTrafo_Phase1_Temp` gives `hv trafo phase 1 temp`, and `Außentemperatur` gives `aussentemperatur`."""
    letters = unicodedata.normalize("NFKD", name.replace("ß", "ss"))
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(_WORD.findall(unaccented)).lower()


def any_of(alternatives: str) -> re.Pattern[str]:
    """Compile alternatives, parted by white space, that each match whole words of `plain_words`.

    `_` stands for a space that may be absent, and `~` for the rest of a word.
    """
    pattern = "|".join(alternatives.split()).replace("_", " ?").replace("~", "[a-z]*")
    return re.compile(rf"\b(?:{pattern})\b")


def distinct(cells: "pa.Array") -> tuple[list[str], "np.ndarray"]:
    """The different texts in the order of their first cells, and which of them each cell holds."""
    encoded = cells.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype("intp")

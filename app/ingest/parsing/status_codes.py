"""Read a column of operating states among the signals."""

import numpy as np
from numpy.typing import NDArray

from app.ingest import limits
from app.ingest.lexicon.numbers import identifier, is_missing
from app.ingest.lexicon.words import distinct, spelling_key
from app.ingest.table import Chunk


class StatusCodes:
    """Numbers the states, so that they can be sorted and merged along with the signals."""

    def __init__(self, meanings: dict[str, str]) -> None:
        self.meanings = meanings
        self.codes: list[str] = []
        self._numbers: dict[str, int] = {}

    def read(self, chunk: Chunk, column: int) -> NDArray[np.float64]:
        texts, which = distinct(chunk.text(column))
        return np.array([self._number(identifier(text)) for text in texts], np.float64)[which]

    def _number(self, code: str) -> float:
        if is_missing(code) and code.lower() not in ("error", "bad", "invalid", "not available"):
            return np.nan
        number = self._numbers.setdefault(spelling_key(code), len(self.codes))
        if number == len(self.codes):
            self.codes.append(code[: limits.MAX_NAME_LENGTH])
        return number

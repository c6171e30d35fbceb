"""Converting short decimal cells. The reader now leaves numbers to Arrow's CSV parser."""

import re

import numpy as np
from numpy.typing import NDArray


def convert_short_decimals(
    text: bytes, starts: NDArray[np.intp], ends: NDArray[np.intp], mark: str
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Give the cells' values, and mark those that are no decimal of up to eight characters after the sign."""
    point = mark.encode()
    short = re.compile(rb"-?(?=.{1,8}\Z)(\d+%b?\d*|%b\d+)" % (re.escape(point), re.escape(point)))
    cells = (text[start:end] for start, end in zip(starts, ends, strict=True))
    values = np.array(
        [float(cell.replace(point, b".")) if short.fullmatch(cell) else np.nan for cell in cells]
    )
    return values, np.isnan(values)

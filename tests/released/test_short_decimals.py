import random
import re

import numpy as np
import pytest
from app.ingest.opening.short_decimals import convert_short_decimals


@pytest.mark.parametrize("mark", ".,")
def test_every_cell_is_converted_as_float_does_it_or_is_marked_as_other(mark):
    pick = random.Random(0)
    letters = [bytes([code]) for code in b"0123456789" * 40 + b".,-" * 15 + bytes(range(256))]
    cells = [
        b"".join(pick.choices(letters[: pick.choice([445, None])], k=pick.randint(0, 11)))
        for _ in range(50_000)
    ]
    lengths = np.array([len(cell) for cell in cells])
    ends = np.cumsum(lengths + 1) - 1

    values, is_other = convert_short_decimals(b";".join(cells) + b";", ends - lengths, ends, mark)

    short = re.compile(rb"-?(?=.{1,8}\Z)(\d+[%b]?\d*|[%b]\d+)" % (mark.encode(), mark.encode()))
    assert (~is_other).tolist() == [bool(short.fullmatch(cell)) for cell in cells]
    expected = [float(cell.replace(b",", b".")) for cell in cells if short.fullmatch(cell)]
    assert values[~is_other].tobytes() == np.array(expected).tobytes()

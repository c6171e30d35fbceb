"""Convert decimals of up to eight characters, as most SCADA values are, with whole-array arithmetic.

Each cell is loaded as one 64-bit word, its last character in the highest byte, and its digits are summed
pairwise in three multiplications (after W. Muła and D. Lemire). The digits and the power of ten are both exact as
floats, so their quotient is the correctly rounded value, the same as `float` gives.
"""

import numpy as np
from numpy.typing import NDArray

_EACH_BYTE = 0x0101010101010101
_DIVISORS = 10.0 ** np.arange(8)
_BYTE_NUMBERS = 0x0706050403020100
_PAIRINGS = ((10, 8, 0x00FF00FF00FF00FF), (100, 16, 0x0000FFFF0000FFFF), (10_000, 32, 0xFFFFFFFF))


def convert_short_decimals(
    text: bytes, starts: NDArray[np.intp], ends: NDArray[np.intp], mark: str
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Give the cells' values, and mark the cells that are no such decimal, whose values mean nothing."""
    is_negative = np.frombuffer(text, np.uint8).take(starts) == ord("-")
    lengths = ends - starts
    lengths -= is_negative
    words = np.ndarray(len(text) + 1, "<u8", bytes(8) + text, strides=(1,)).take(ends)
    words ^= ord("0") * _EACH_BYTE
    foreign_bits = (64 - 8 * lengths).view(np.uint64)
    words >>= foreign_bits
    words <<= foreign_bits

    # Digits are now 0 to 9. The mark has bit 4 set, and is made a 0.
    marks = words >> 4
    marks &= _EACH_BYTE
    words ^= marks * (ord(mark) ^ ord("0"))
    below_mark = marks - 1
    has_mark = marks != 0
    faults = ((words + 0x76 * _EACH_BYTE) | words) & (0x80 * _EACH_BYTE)  # a byte above 9
    faults |= marks & below_mark  # a second mark
    faults |= words & (marks * 0xFF)  # another character with bit 4
    is_other = (faults != 0) | (lengths > 8) | (lengths <= has_mark)

    marks *= _BYTE_NUMBERS
    marks >>= 56  # leaves the count of digits after the mark
    divisors = _DIVISORS.take(marks.view(np.int64), mode="clip")
    below_mark &= words
    below_mark *= has_mark
    below_mark *= 0xFF
    words += below_mark  # moves the digits before the mark up one byte, over it
    for factor, bits, mask in _PAIRINGS:
        words *= (factor << bits) + 1
        words >>= bits
        words &= mask
    values = np.divide(words.view(np.int64), divisors, out=divisors)
    signs = values.view(np.uint64)
    signs |= is_negative.astype(np.uint64) << 63
    return values, is_other

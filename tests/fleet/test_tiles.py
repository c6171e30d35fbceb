import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from app.fleet.store import tiles

DECIMALS = st.builds(
    lambda whole, places: whole / 10**places, st.integers(-(2**54), 2**54), st.integers(0, 8)
)
SMALL = st.builds(lambda whole, places: whole / 10**places, st.integers(-5000, 5000), st.integers(0, 6))
SLOT = st.one_of(*(st.lists(kind, max_size=8) for kind in (SMALL, DECIMALS, SMALL | st.floats())))


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.lists(SLOT, max_size=6), st.integers(0, 2**32 - 1))
def test_any_numbers_come_back_exactly(slots, seed):
    random, tile = np.random.default_rng(seed), tiles.empty_tile()
    for row, values in zip(random.permutation(32), slots, strict=False):
        tile[row] = random.choice([*values, np.nan], 144)
    some = random.permutation(32)[: random.integers(1, 9)]
    np.testing.assert_array_equal(tiles.unpack(tiles.pack(tile)), tile)
    assert tiles.count_values_of([tiles.pack(tile)])[0].tolist() == (~np.isnan(tile)).sum(axis=1).tolist()
    with np.errstate(over="ignore"):
        lowest, highest = (find.reduce(tile[some], axis=1).astype(np.float32) for find in (np.fmin, np.fmax))
    peaks = tiles.unpack_peaks([tiles.pack(tile)[: tiles.PEAKS_END]], some)[:, 0]
    np.testing.assert_array_equal(np.sort(peaks["values"]).T, [lowest, highest])
    stack = np.stack([tile, tile[::-1], tile[:, ::-1]])
    np.testing.assert_array_equal(tiles.unpack_many(tiles.pack_many(stack), some), stack.swapaxes(0, 1)[some])


def test_short_decimals_take_about_a_byte_each():
    tile = np.random.default_rng(0).normal(60, 3, (32, 144)).round(1)
    assert len(tiles.pack(tile)) - tiles.PEAKS_END < 1.05 * tile.size
    np.testing.assert_array_equal(tiles.unpack(tiles.pack(tile)), tile)

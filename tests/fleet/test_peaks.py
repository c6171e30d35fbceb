import numpy as np
import pandas as pd
import pytest
from sqlalchemy import select

from app.fleet.store import exploring, tiles
from app.fleet.tables import SignalTile
from tests.fleet.samples import DAY, signals

MIDNIGHT = DAY.value // 10**9 // 600


def drop_peaks(tile):
    """As a tile was stored in format 2."""
    end = 9 + 10 * len(tiles.filled_slots(tile.data))
    tile.data = b"\x02" + tile.data[1:9] + tile.data[end:]


@pytest.mark.parametrize("old_days", [slice(0), slice(None, None, 2)])
def test_a_long_chart_has_each_days_peaks_within_its_range_and_keeps_gaps(each_site, monkeypatch, old_days):
    monkeypatch.setattr(exploring, "_MOST_TURBINE_DAYS", 2)
    values = np.full(5 * 144, 10.0)
    values[[5, 30, 40, 150, 200, 432, 440, 580, 590, 700]] = 99, 2, 11, 17.5, -3, np.nan, 12, 8, 13, 99
    values[288:432] = np.nan
    others = {f"s{slot}": 1 for slot in range(33)}
    each_site.load(signals(**others, x=values), signals("B", **others, x=-values))
    with each_site.open() as (session, farm):
        for tile in session.scalars(select(SignalTile).order_by(SignalTile.day)).all()[old_days]:
            drop_peaks(tile)
        session.flush()
        start, end = (DAY + pd.Timedelta(minutes=10 * step) for step in (20, 600))
        selection = exploring.select_signals(session, farm, sensors=["x", "s3"], start=start, end=end)
        first, flat, mirrored, _ = exploring.read_series(session, selection, max_points=100, exact=False)
        assert len(exploring.read_series(session, selection, max_points=1000)[0].values) == 580
    expected = np.array([2, 11, 17.5, -3, np.nan, np.nan, 10, 12, 8, 13])
    np.testing.assert_array_equal([first.values, mirrored.values], [expected, -expected])
    assert (first.steps - MIDNIGHT).tolist() == [30, 40, 150, 200, 288, 288, 433, 440, 580, 590]
    assert first.thinned and set(flat.values) == {1}

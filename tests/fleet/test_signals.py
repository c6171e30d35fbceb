import numpy as np
import pandas as pd
import pytest

from app.fleet.store.signals import Written, read_signals, write_signals
from app.fleet.tables import Farm, Sensor, Turbine

NAMES = [f"s{slot}" for slot in range(70)]


@pytest.fixture
def session(each_database):
    with each_database.writing() as opened:
        yield opened


@pytest.fixture
def turbine(session):
    session.add(farm := Farm(name="north"))
    session.flush()
    session.add_all(Sensor(farm_id=farm.id, slot=slot, name=name) for slot, name in enumerate(NAMES))
    session.add(turbine := Turbine(farm_id=farm.id, name="A"))
    return turbine


def rows(start, values, columns):
    index = pd.date_range(start, periods=len(values), freq="10min", tz="UTC", unit="us", name="timestamp")
    return pd.DataFrame(values, index=index, columns=columns, dtype=float)


def test_every_bit_comes_back_across_days_and_tiles(session, turbine):
    random = np.random.default_rng(0)
    values = random.normal(size=(400, 70)) * 10.0 ** random.integers(-200, 200, size=(400, 70))
    values[random.random(values.shape) < 0.1] = np.nan
    values[:, 33] = np.nan
    signals = rows("2024-02-28 13:20", values, NAMES)
    write_signals(session, turbine, signals, range(70))
    pd.testing.assert_frame_equal(read_signals(session, turbine), signals, check_exact=True, check_freq=False)


def test_weeks_with_gaps_and_columns_in_any_order_come_back_and_can_be_corrected(session, turbine):
    slots = [40, 3, 69, 2, 33, 7]
    names, random = [NAMES[slot] for slot in slots], np.random.default_rng(0)
    whole = rows("2024-01-01 13:20", random.normal(60, 9, (6000, 6)).round(1), names)
    whole.iloc[500:900, 1] = np.nan
    whole.iloc[1200, 3] = np.pi
    signals = whole.drop(whole.index[[*range(2000, 2600), 3001]])
    assert write_signals(session, turbine, signals, slots) == Written(added=5399 * 6 - 400, replaced=0)
    signals.iloc[[10, -10]] += 1
    assert write_signals(session, turbine, signals.iloc[[10, -10]], slots) == Written(added=0, replaced=12)
    stored = read_signals(session, turbine)[names]
    pd.testing.assert_frame_equal(stored, signals.reindex(whole.index), check_exact=True, check_freq=False)


def test_writing_the_same_rows_again_changes_nothing(session, turbine):
    signals = rows("2024-01-01", [[1, 2], [3, 4]], ["s0", "s40"])
    assert write_signals(session, turbine, signals, [0, 40]) == Written(added=4, replaced=0)
    turbine.changed_from = None
    assert write_signals(session, turbine, signals, [0, 40]) == Written(added=0, replaced=0)
    assert (turbine.changed_from, turbine.revision) == (None, 1)


def test_a_correction_replaces_only_its_values_and_makes_scoring_due_from_there(session, turbine):
    write_signals(session, turbine, rows("2024-01-01", [[1, 2], [3, 4], [5, 6]], ["s0", "s1"]), [0, 1])
    turbine.changed_from = None
    correction = rows("2024-01-01", [[np.nan, 1], [9, np.nan]], ["s1", "s0"])
    assert write_signals(session, turbine, correction, [1, 0]) == Written(added=0, replaced=1)
    assert read_signals(session, turbine).to_numpy().tolist() == [[1, 2], [3, 9], [5, 6]]
    assert turbine.changed_from == pd.Timestamp("2024-01-01 00:10Z")


def test_a_range_includes_its_start_and_not_its_end(session, turbine):
    write_signals(session, turbine, rows("2024-01-01 23:40", [[1], [2], [3], [4]], ["s5"]), [5])
    start, end = pd.Timestamp("2024-01-01 23:50Z"), pd.Timestamp("2024-01-02 00:10Z")
    assert read_signals(session, turbine, start=start, end=end)["s5"].tolist() == [2, 3]
    assert read_signals(session, turbine, start=pd.Timestamp("2030-01-01 00:00Z")).empty

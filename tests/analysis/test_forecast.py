import numpy as np
import pandas as pd
import pytest

from app.analysis.forecast import Outlook, forecast


def drifting(per_day, limit, *, days=20):
    """Expected to read 60 in the morning and 70 in the afternoon."""
    index = pd.date_range("2024-03-01", periods=days * 144, freq="10min", tz="UTC")
    expected = pd.Series(np.where(index.hour < 12, 60.0, 70.0), index)
    noise = np.random.default_rng(0).normal(0, 0.3, len(index))
    measured = expected + per_day * np.arange(len(index)) / 144 + noise
    return forecast(measured, expected, since=index[0], limit=limit)


@pytest.mark.parametrize(("per_day", "limit"), [(0.5, 90), (-0.5, 40)])
def test_a_limit_ten_degrees_away_at_half_a_degree_a_day_is_twenty_days_off(per_day, limit):
    found = drifting(per_day, limit)
    assert found.outlook is Outlook.APPROACHING
    assert found.days == pytest.approx(20.5, abs=0.5)  # counted from noon of the last day
    assert found.days_range[0] < found.days < found.days_range[1]


@pytest.mark.parametrize(
    ("per_day", "limit", "days", "outlook"),
    [
        (0.5, None, 20, Outlook.NO_LIMIT),
        (0.5, 75, 20, Outlook.REACHED),
        (0.0, 90, 20, Outlook.NOT_APPROACHING),
        (-0.5, 90, 20, Outlook.NOT_APPROACHING),
        (0.01, 90, 20, Outlook.NOT_APPROACHING),
        (0.5, 90, 3, Outlook.TOO_EARLY),
    ],
)
def test_no_date_is_promised_without_grounds(per_day, limit, days, outlook):
    found = drifting(per_day, limit, days=days)
    assert found.outlook is outlook
    assert not found.days


def test_readings_over_the_limit_count_though_only_a_sample_of_rows_has_an_expected_value():
    index = pd.date_range("2024-03-01", periods=5 * 144, freq="10min", tz="UTC")
    measured, sampled = pd.Series(70.0, index), np.arange(len(index)) % 20 == 0
    measured.iloc[-3:] = 95
    expected = pd.Series(60.0, index).where(sampled)
    found = forecast(measured, expected, since=index[0], limit=90, assessed=np.ones(len(index), bool))
    assert (found.outlook, found.daily["deviation"].tolist()) == (Outlook.REACHED, [10] * 5)

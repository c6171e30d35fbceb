"""The manual's example runs from the wheel, in `.ci/check_wheel.py`. These are the edges."""

import numpy as np
import pandas as pd
import pytest

import rotorwatch
from tests.monitoring.small_farm import BEARING, day, rows


@pytest.fixture(scope="module")
def model():
    return rotorwatch.train(rows("WT01", -40, 0))


def test_a_saved_model_gives_the_same_alerts_for_rows_in_any_order_and_zone(model, tmp_path):
    signals = rows("WT01", 0, 15, hot=(5, 20))
    alerts = model.alerts(signals)
    assert alerts[alerts["kind"] == "behaviour"]["title"].tolist() == [
        "Generator rear bearing is running hot"
    ]
    model.save(path := tmp_path / "model.safetensors")
    shuffled = signals.sample(frac=1, random_state=0).tz_convert("Asia/Kolkata")
    pd.testing.assert_frame_equal(rotorwatch.load(path).alerts(shuffled), alerts)
    assert model.explain(signals[day(6) :]).loc[0, ["sensor", "unit"]].tolist() == [BEARING, "°C"]
    assert model.residuals(signals[day(6) :])[BEARING].mean() > 2
    assert np.isnan(model.score(signals).query("assessment == 'stopped'")["score"]).all()


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda signals: signals.iloc[:0], "no rows"),
        (lambda signals: signals.reset_index(drop=True), "indexed by time"),
        (lambda signals: signals.shift(freq="1min"), "full ten minutes"),
        (lambda signals: pd.concat([signals, signals]), "its own stamp"),
        (lambda signals: signals.drop(columns=BEARING), BEARING),
        (lambda signals: signals.assign(note="text"), "note"),
    ],
)
def test_signals_that_would_be_misread_are_refused(model, spoil, complaint):
    with pytest.raises(rotorwatch.RotorwatchError, match=complaint):
        model.score(spoil(rows("WT01", 0, 1)))


def test_a_file_that_is_no_model_is_refused(tmp_path):
    (path := tmp_path / "notes.txt").write_text("not a model")
    with pytest.raises(rotorwatch.RotorwatchError, match="not a model that"):
        rotorwatch.load(path)

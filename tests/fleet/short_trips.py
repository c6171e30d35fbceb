"""A simulated turbine whose trips last a few minutes, averaged from single minutes as a controller does."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

START = pd.Timestamp("2024-03-05", tz="UTC")
EXCITATION, BREAKER = "80 : 21", "62 : 7"


def simulate(days, *, trips=40, minutes_down=(3, 14), seed=0):
    """Return signals by the true start of their interval, and a log of states.

    An excitation error shows in the exciter's current. The breaker's trips only stop the turbine, as others do.
    """
    random, minutes = np.random.default_rng(seed), days * 1440
    weather = lfilter([1], [1, -0.999], random.normal(0, 0.11, minutes))
    wind = np.clip(9 + weather + random.normal(0, 0.5, minutes), 0, None)
    running, exciter = np.ones(minutes), np.zeros(minutes)
    states = [(0, "0 : 0", "Turbine in operation")]
    kinds = [(EXCITATION, "Erregung"), (BREAKER, "Schalter"), ("8 : 0", "Umrichter")] * trips
    places = random.choice(np.arange(2, minutes // 120 - 2), len(kinds), replace=False) * 120
    for (code, text), place in zip(kinds, places + random.integers(0, 10, len(kinds)), strict=True):
        stop = place + random.integers(*minutes_down)
        running[place:stop], exciter[place:stop] = 0, code == EXCITATION
        states += [(place, code, f"{text} fault"), (stop, "0 : 0", "Turbine in operation")]
    power = np.interp(wind, [3, 5, 7, 9, 11, 12.5], [0, 260, 850, 1800, 2800, 3000]) * running
    by_minute = {
        "Wind speed": wind,
        "Power": power,
        "Rotor speed": np.clip(1.3 * wind, 0, 14) * running,
        "Pitch angle": np.where(running, np.clip(2 * (wind - 12), 0, None), 90),
        "Exciter current": 20 + power / 100 + 400 * exciter + random.normal(0, 8, minutes),
        "Stator temperature": 40 + lfilter([0.0002], [1, -0.99], power),
    }
    index = pd.date_range(START, periods=minutes // 10, freq="10min", name="Time")
    signals = pd.DataFrame(
        {name: each.reshape(-1, 10).mean(axis=1) for name, each in by_minute.items()}, index
    )
    log = pd.DataFrame(sorted(states), columns=["Time", "Full Status", "Status Text"])
    return signals.round(2), log.assign(Time=START + pd.to_timedelta(log["Time"], unit="min"))


def as_files(signals, log, *, stamps_mark_end=False, log_zone="UTC"):
    """Two CSV texts. The log has the times that a clock in `log_zone` shows, and does not say so."""
    signals = signals.shift(freq="10min") if stamps_mark_end else signals
    log = log.assign(Time=log["Time"].dt.tz_convert(log_zone).dt.tz_localize(None))
    return signals.assign(Turbine="A").to_csv(), log.assign(Turbine="A").to_csv(index=False)

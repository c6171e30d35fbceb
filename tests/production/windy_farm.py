"""Turbines with an exact power curve in a shared wind, so that what a fault costs is known."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.reports.report import current_report

FARM = "north"
RATED = 2000


def at(text):
    return pd.Timestamp(text, tz="UTC").to_pydatetime()


def healthy(start="2024-03-01", days=50, turbines="ABC", seed=0):
    chance, stamps = (
        np.random.default_rng(seed),
        pd.date_range(start, periods=days * 144, freq="10min", tz="UTC"),
    )
    shared = 8 + lfilter([0.2], [1, -0.98], chance.normal(0, 2.6, len(stamps)))
    frames = {}
    for name in turbines:
        wind = np.abs(shared + chance.normal(0, 0.3, len(stamps))).round(2)
        power = (RATED * np.clip((wind**3 - 27) / (12**3 - 27), 0, 1)).round(1)
        frames[name] = pd.DataFrame({"active_power_kw": power, "wind_speed": wind}, stamps)
    return frames


def change_power(frame, start, end, change):
    """Returns the MWh that it took away."""
    rows = (frame.index >= at(start)) & (frame.index < at(end))
    before = frame.loc[rows, "active_power_kw"].copy()
    frame.loc[rows, "active_power_kw"] = change(before)
    return (before - frame.loc[rows, "active_power_kw"]).sum() / 6000


def stop(frame, start, end):
    return change_power(frame, start, end, lambda power: power * 0)


def load(database, folder, frames=None, *, log="", farm=FARM):
    path = folder / "upload.csv"
    if frames:
        pd.concat(frames, names=["turbine", "timestamp"]).to_csv(path)
    else:
        path.write_text("turbine,start,end,code,message\n" + log, encoding="utf-8")
    run_import(database, [file_source(path, ReadOptions())], farm=farm)


def report_on(database, start="2024-03-01", end="2024-04-20", **options):
    return current_report(database, FARM, at(start), at(end), **options)

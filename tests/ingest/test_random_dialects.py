import csv
import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest

from app.errors import InvalidInputError
from app.ingest.assembly import spool
from app.ingest.opening import delimited
from tests.ingest.test_saved_again import SIGNALS, STATUS_LOG

NAMES = [
    "Power (kW)",
    "Wind speed, Avg",
    "Öltemperatur °C",
    'Pipe 3" flow',
    "x;y",
    "Gen_RPM_Avg",
    "S0",
    "Pitch",
]
SPELLINGS = [
    "%Y-%m-%dT%H:%M:%S%z",
    "%Y-%m-%d %H:%M",
    "%d.%m.%Y %H:%M:%S",
    "%m/%d/%Y %I:%M %p",
    "%d %b %Y %H:%M",
]


def random_frame(generator, names):
    start = pd.Timestamp("2023-10-28", tz="UTC") + pd.Timedelta(hours=int(generator.integers(24)))
    stamps = pd.date_range(start, periods=generator.integers(2, 200), freq="10min", unit="us")
    values = generator.normal(size=(len(stamps), len(names))) * 10.0 ** generator.integers(-8, 12, len(names))
    values[:, 1:] = np.where(
        generator.random(values[:, 1:].shape) < 0.5, values[:, 1:], values[:, 1:].round(3)
    )
    values[1:, 1:][generator.random(values[1:, 1:].shape) < 0.2] = np.nan
    return pd.DataFrame(values, stamps, names)


@pytest.mark.parametrize("seed", range(150))
def test_random_frames_in_random_dialects_read_back_equal(read_text, monkeypatch, seed):
    pick, generator = random.Random(seed), np.random.default_rng(seed)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", pick.choice([997, 5000, 10**7]))
    monkeypatch.setattr(spool, "WINDOW_CELLS", pick.choice([1, 10**6]))
    names = pick.sample(NAMES, pick.randint(1, len(NAMES)))
    frames = {f"T{number:02}": random_frame(generator, names) for number in range(pick.randint(1, 3))}
    spelling, decimal, missing = (
        pick.choice(SPELLINGS),
        pick.choice(".,"),
        pick.choice(["", "NaN", "n/a", "-"]),
    )
    zone, stamps = pick.choice(["UTC", "Europe/Berlin", "Asia/Kolkata"]), pick.choice(["start", "end"])
    shift = pd.Timedelta(minutes=10 * (stamps == "end"))
    rows = [
        [turbine, f"{(stamp + shift).tz_convert(zone):{spelling}}"]
        + [missing if np.isnan(value) else repr(value).replace(".", decimal) for value in values]
        for turbine, frame in frames.items()
        for stamp, values in zip(frame.index, frame.to_numpy().tolist(), strict=True)
    ]
    if "%z" in spelling or zone != "Europe/Berlin":  # only the order tells the repeated hour's rows apart
        rows += pick.sample(rows, 2)
        pick.shuffle(rows)
    else:
        frames = {
            name: frame
            for name, frame in frames.items()
            if not is_cut_in_the_repeated_hour(frame.index + shift)
        }

    text = io.StringIO()
    text.write(pick.choice(["", "Export of October\n\n", "# Site: North\n"]))
    writer = csv.writer(
        text,
        delimiter=pick.choice(",;\t|"),
        quoting=pick.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=pick.choice(["\n", "\r\n"]),
    )
    order = pick.sample(range(len(names) + 2), len(names) + 2)
    writer.writerows([row[column] for column in order] for row in [["Turbine", "Timestamp", *names], *rows])
    content = text.getvalue().encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    signals = read_text(pick.choice([bytes, gzip.compress])(content), timezone=zone, stamps=stamps).signals

    for turbine, frame in frames.items():
        assert signals[turbine].index.equals(frame.index)
        assert signals[turbine][names].to_numpy().tobytes() == frame.to_numpy().tobytes()


def is_cut_in_the_repeated_hour(stamps):
    return any(edge.strftime("%d %H") in ("29 00", "29 01") for edge in stamps[[0, -1]])


@pytest.mark.parametrize("seed", range(4))
def test_a_garbled_file_is_read_or_refused_but_never_crashes(read_text, seed):
    pick = random.Random(seed)
    outcomes = set()
    for _ in range(100):
        content = bytearray(pick.choice([SIGNALS, STATUS_LOG]).encode())
        for _ in range(pick.randint(1, 5)):
            at = pick.randrange(len(content))
            content[at : at + pick.choice([0, 1, 1, 12])] = pick.choice(
                [b"", *(bytes([code]) for code in b',;"\n\r\t:-.0 #\0\xff')]
            )
        try:
            outcomes.add(read_text(content).report.kind)
        except InvalidInputError as error:
            assert "export.csv" in str(error)
            outcomes.add("refused")
    assert outcomes >= {"signals", "status_log", "refused"}

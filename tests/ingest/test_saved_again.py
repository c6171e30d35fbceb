"""One small file of each dated kind, saved in the ways that people and spreadsheets save them."""

import bz2
import csv
import gzip
import io
import re
import zipfile

import pandas as pd
import pytest

from tests.ingest.reading import utc

SIGNALS = """Turbine,Timestamp,Power (kW),Temp (°C)
T01,2024-03-01 00:00:00,1200.25,-3.5
T01,2024-03-13 00:10:00,,4.125
T02,2024-03-01 00:00:00,100.5,3
"""
STATUS_LOG = """Turbine,Start,End,Code,Message
T01,2024-03-01 00:03:56,2024-03-01 02:00:00,111,"Öl zu heiß, 3"" Leitung"
T02,2024-03-13 10:00:00,,20,Manual stop
"""


def rewritten(text, change=lambda rows: rows, **dialect):
    out = io.StringIO()
    csv.writer(out, lineterminator="\n", **dialect).writerows(change(list(csv.reader(io.StringIO(text)))))
    return out.getvalue()


def dates(spelling):
    return lambda text: re.sub(r"2024-\S+ [\d:]+", lambda found: f"{pd.Timestamp(found[0]):{spelling}}", text)


def typed(text, write):
    frame = pd.read_csv(io.StringIO(text), parse_dates=[1, 2] if "End" in text else [1])
    out = io.BytesIO()
    write(frame, out)
    return out.getvalue()


def zipped(content):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("march/export.csv", content)
        archive.writestr("__MACOSX/._export.csv", b"\0\5")
    return out.getvalue()


WAYS = {
    "as it is": lambda text: text,
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "decomposed accents": lambda text: text.replace("Ö", "O\u0308"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "two kinds of line end": lambda text: text.replace("\n", "\r\n").replace("\r\nT02", "\rT02"),
    "doubled carriage returns": lambda text: text.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "empty rows": lambda text: text.replace("\nT02", "\n\n  \n,,,\nT02") + "\n,,,\n",
    "tabs": lambda text: rewritten(text, delimiter="\t"),
    "decimal commas": lambda text: rewritten(text, delimiter=";").replace(".", ","),
    "quoted decimal commas": lambda text: rewritten(text, quoting=csv.QUOTE_ALL).replace(".", ","),
    "spaces after commas": lambda text: rewritten(text, quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "a separator line": lambda text: "sep=;\n" + rewritten(text, delimiter=";"),
    "trailing separators": lambda text: text.replace("\n", ",\n"),
    "trailing separators in the data only": lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1),
    "titles": lambda text: "Monthly report,,,\nExported,2024-04-01 08:00,,\n\n" + text,
    "a totals row": lambda text: text + "Total,,1300.75,,\n",
    "a code fence": lambda text: f"```csv\n{text}```\n",
    "a repeated header": lambda text: text + text,
    "columns reversed": lambda text: rewritten(text, lambda rows: [row[::-1] for row in rows]),
    "newest first": lambda text: rewritten(text, lambda rows: rows[:1] + rows[:0:-1]),
    "a pandas index": lambda text: pd.read_csv(io.StringIO(text)).to_csv(),
    "whole numbers with a point": lambda text: text.replace(",111,", ",111.0,"),
    "day first": dates("%d/%m/%Y %H:%M:%S"),
    "month first": dates("%m/%d/%y %I:%M:%S %p"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "zip": zipped,
    "gzip in a zip in a zip": lambda text: zipped(zipped(gzip.compress(text.encode()))),
    "xlsx": lambda text: typed(
        text, lambda frame, out: frame.to_excel(out, index=False, startrow=2, startcol=1)
    ),
    "zipped xlsx": lambda text: zipped(typed(text, lambda frame, out: frame.to_excel(out))),
    "Parquet": lambda text: typed(text, lambda frame, out: frame.set_index(frame.columns[1]).to_parquet(out)),
}

pytestmark = [
    pytest.mark.usefixtures("any_chunk_size"),
    pytest.mark.parametrize("save", WAYS.values(), ids=WAYS),
]


def test_signals_read_the_same(read_text, save):
    signals = read_text(save(SIGNALS)).signals
    assert {
        (turbine, *key): value
        for turbine, frame in signals.items()
        for key, value in frame.stack().dropna().items()
    } == {
        ("T01", utc("2024-03-01"), "Power (kW)"): 1200.25,
        ("T01", utc("2024-03-01"), "Temp (°C)"): -3.5,
        ("T01", utc("2024-03-13 00:10"), "Temp (°C)"): 4.125,
        ("T02", utc("2024-03-01"), "Power (kW)"): 100.5,
        ("T02", utc("2024-03-01"), "Temp (°C)"): 3,
    }


def test_a_status_log_reads_the_same(read_text, save):
    events = read_text(save(STATUS_LOG)).events.drop(columns=["category", "event_type"])
    assert events.to_numpy().tolist() == [
        ["T01", "111", 'Öl zu heiß, 3" Leitung', utc("2024-03-01 00:03:56"), utc("2024-03-01 02:00")],
        ["T02", "20", "Manual stop", utc("2024-03-13 10:00"), pd.NaT],
    ]

import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from app.errors import LimitExceededError
from app.ingest import limits
from app.ingest.reader import read
from app.ingest.results import FileReport, ReadOptions
from tests.ingest.reading import read_path, refused
from tests.ingest.test_saved_again import SIGNALS, WAYS


@pytest.mark.parametrize("cut", [3, 10, 25, 30])
def test_a_file_cut_within_a_row_gives_no_part_at_all(tmp_path, any_chunk_size, cut):
    path = tmp_path / "march.csv"
    path.write_bytes(SIGNALS.encode()[:-cut])
    with refused("march.csv, line 4", "cut off"):
        next(read(path, ReadOptions()))


@pytest.mark.parametrize("way", ["gzip", "bzip2", "zip", "xlsx", "Parquet"])
def test_a_packed_file_that_is_cut_off_is_refused(read_text, way):
    with refused("export.csv", "cut off or damaged"):
        read_text(WAYS[way](SIGNALS)[:-30])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"%PDF-1.7\n", "PDF"),
        (b"\x89PNG\r\n", "image"),
        (b"<!DOCTYPE html><title>Sign in</title>", "web page"),
        (b'[{"a": 1}]', "JSON"),
        (bytes(range(256)), "binary"),
        (b"Dear all\nplease find attached\n", "not a table"),
        (b"Time,Power\n", "no rows"),
        (b"2024-03-01 00:00,1\n2024-03-01 00:10,2\n", "no header"),
        (b"Wind,Power\n1,2\n", "no column of times"),
        (b"Time,Colour\n2024-03-01 00:00,red\n", "no column of numbers"),
        (b"Time,Power\n2024-03-01 00:00,1,5\n", "line 2: it has 3 columns"),
        (b'Time,Power\n2024-03-01 00:00,"1\n2024-03-01 00:10,2\n', "line 2: a quotation mark"),
        (b"Time,Power\n2024-03-01 00:00,1\n\0\0\0\0", "line 3: it holds zero bytes"),
        (b"Time,a,b\n2024-03-01 00:00,1,2\nTime,b,a\n2024-03-01 00:10,2,1\n", "line 3: another header"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(read_text, content, words):
    with refused("export.csv", words):
        read_text(content)


def test_a_missing_file_is_refused(tmp_path):
    with refused("nowhere.csv cannot be opened"):
        read_path(tmp_path / "nowhere.csv")


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Мощность"), ("gbk", "有功功率"), ("cp932", "発電機出力")]
)
def test_another_script_needs_its_encoding_named(read_text, encoding, name):
    content = f"Time,{name}\n2024-03-01 00:00,1\n".encode(encoding)
    with refused("line 1", "--encoding"):
        read_text(content)
    assert list(read_text(content, encoding=encoding).frame) == [name]
    with refused("zlib", "--encoding"):
        read_text(content, encoding="zlib")


def test_a_folder_skips_what_is_no_table_but_not_what_is_damaged(tmp_path):
    (tmp_path / "README.md").write_text("a,b\n")
    with refused("holds no data", "README.md"):
        read_path(tmp_path)
    (tmp_path / "march.csv").write_bytes(SIGNALS.encode())
    assert [report.kind for report in read_path(tmp_path).of(FileReport)] == ["skipped", "signals"]
    (tmp_path / "april.csv").write_bytes(SIGNALS.encode()[:-9])
    with refused("april.csv, line 4"):
        read_path(tmp_path)


def test_two_thousand_sensors_are_within_the_limit_and_six_thousand_are_not(read_text):
    def export(sensors):
        return "Time," + ",".join(f"s{n}" for n in range(sensors)) + "\n2024-03-01 00:00" + ",1.5" * sensors

    assert read_text(export(2000)).frame.shape == (1, 2000)
    with refused("6,000 sensors", "5,000", kind=LimitExceededError):
        read_text(export(6000))
    with refused("columns", "50,000", kind=LimitExceededError):
        read_text(export(60_000))


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with refused("huge.csv", "4 GB", kind=LimitExceededError):
        read_path(tmp_path / "huge.csv")


@pytest.mark.parametrize("pack", [lambda text: gzip.compress(text.encode()), WAYS["zip"]])
def test_a_file_that_unpacks_out_of_all_proportion_is_refused(read_text, monkeypatch, pack):
    monkeypatch.setattr(limits, "ANY_RATIO_BELOW_BYTES", 10**6)
    with refused("unpacks to", kind=LimitExceededError):
        read_text(pack("Time,Power\n" + "2024-03-01 00:00,1\n" * 200_000))


def test_a_workbook_with_a_cell_in_its_far_corner_is_refused(read_text):
    workbook, out = openpyxl.Workbook(), io.BytesIO()
    workbook.active["A1"] = workbook.active["XFD1048576"] = "x"
    workbook.save(out)
    with refused("cells", kind=LimitExceededError):
        read_text(out.getvalue())


def test_a_zip_with_a_damaged_member_is_refused(read_text):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("march.csv", SIGNALS)
    with refused("march.csv is cut off or damaged"):
        read_text(out.getvalue().replace(b"1200.25", b"1300.25"))


def test_sheets_name_their_turbines_and_a_cover_sheet_is_skipped(tmp_path):
    with pd.ExcelWriter(tmp_path / "farm.xlsx") as writer:
        pd.DataFrame({"Monthly report": ["March"]}).to_excel(writer, sheet_name="Cover", index=False)
        for name in ("T01", "T02"):
            pd.DataFrame({"Time": [pd.Timestamp("2024-03-01")], "Power": [1.234]}).to_excel(
                writer, sheet_name=name, index=False
            )
    signals = read_path(tmp_path / "farm.xlsx", decimal=",").signals
    assert {name: frame.iloc[0, 0] for name, frame in signals.items()} == {"T01": 1.234, "T02": 1.234}


def test_of_two_faults_the_first_is_named_although_blocks_are_read_ahead(read_text, any_chunk_size):
    lines = [f"2024-03-01T{hour:02}:00Z,{hour}.5" for hour in range(20)]
    lines[-3:] = ["2024-03-02T00:00Z", lines[-2], '2024-03-02T00:20Z,"7']
    with refused("export.csv, line 19", "1 of the header's 2 columns"):
        read_text("\n".join(["time,power", *lines, ""]))

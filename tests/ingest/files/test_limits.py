"""Files beyond the stated limits are refused, and XML reaches nothing outside itself."""

import gzip
import io
import os

import openpyxl
import pandas as pd
import pytest

from gridtwin.ingest.files import limits, read_file
from gridtwin.schemas.errors import InputError

from .reading import listed, only, read, zipped

CSV = b"time,kW\n2024-03-14 00:00,1\n"
ROWS = "<log><r><time>2024-03-14T00:00Z</time><kW>{}</kW></r><r><time>2024-03-14T01:00Z</time><kW>2</kW></r></log>"


def far_cell():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: gzip.compress(CSV + b"\n" * 20_000_000), "200 times its size"),
        (lambda: zipped({"a.csv": CSV + b"\n" * 20_000_000}), "200 times its size"),
        (lambda: zipped({f"{n}.gz": gzip.compress(b" " * 900_000) for n in range(20)}), "200 times its size"),
        (
            lambda: gzip.compress(gzip.compress(zipped({"a.gz": gzip.compress(CSV)}))),
            "3 archives inside each other",
        ),
        (lambda: zipped({f"{n}.csv": b"" for n in range(2001)}), "2,000 files"),
        (lambda: b"x" * 3_000_000, "1 MB in one line"),
        (lambda: b"," * 30_000 + b"\n" + CSV, "20,000 columns"),
        (lambda: b"[" * 100_000, "40 levels"),
        (lambda: b'{"a":' * 50 + b"1" + b"}" * 50, "40 levels"),
        (lambda: b"<a>" * 100_000, "40 levels"),
        (far_cell, "20,000,000 cells"),
    ],
)
def test_a_file_beyond_a_limit_is_refused(make, limit):
    with pytest.raises(limits.LimitError, match=limit):
        read(make())


@pytest.mark.parametrize(
    ("start", "size", "limit"),
    [(CSV, 3 << 30, "2,048 MB"), (b"[{" + b" " * 70_000, 70 << 20, "64 MB")],
    ids=["csv", "json"],
)
def test_size_is_judged_before_reading(tmp_path, start, size, limit):
    (path := tmp_path / "big").write_bytes(start)
    os.truncate(path, size)
    with pytest.raises(limits.LimitError, match=limit):
        read_file(path)


def test_the_count_of_values_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "VALUES", 50)
    frame = pd.DataFrame({"kW": 1.5}, pd.date_range("2024-01-01", periods=60, freq="h", name="time"))
    for content in (frame.to_csv(), frame.to_parquet()):
        with pytest.raises(limits.LimitError, match="50 values"):
            read(content)


def test_entities_are_never_expanded(tmp_path):
    (own := tmp_path / "value.txt").write_text("7")
    for declaration in ('<!ENTITY v "7">', f'<!ENTITY v SYSTEM "{own.as_uri()}">'):
        with pytest.raises(InputError, match="entities, which are never expanded"):
            read(f"<!DOCTYPE log [{declaration}]>" + ROWS.format("&v;"))


def test_an_outside_dtd_is_allowed_but_not_read(tmp_path):
    (dtd := tmp_path / "log.dtd").write_text('<!ENTITY v "7">')
    doctype = f'<!DOCTYPE log SYSTEM "{dtd.as_uri()}">'
    assert listed(only(doctype + ROWS.format(1))) == [1, 2]
    with pytest.raises(InputError, match="undefined entity"):
        read(doctype + ROWS.format("&v;"))


def test_a_pipe_or_folder_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path, cause in (
        (tmp_path / "pipe", "a pipe"),
        (tmp_path, "a folder"),
        (tmp_path / "none", "no such file"),
    ):
        with pytest.raises(InputError, match=cause):
            read_file(path)

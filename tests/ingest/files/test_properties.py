"""However a series is saved, it reads back the same; however a file is damaged, nothing crashes."""

import gzip
import random
import re

import numpy as np
import pandas as pd
import pytest

from gridtwin.ingest.files.export import as_read, csv_pieces
from gridtwin.ingest.files.summary import summarise
from gridtwin.schemas.errors import InputError

from . import test_formats as formats
from .reading import read, workbook
from .test_layouts import SHAPES

ZONES = [
    "UTC",
    "Europe/Berlin",
    "America/Los_Angeles",
    "Australia/Lord_Howe",
    "Asia/Kolkata",
    "America/Havana",
]
STARTS = ["2024-03-09", "2024-03-30", "2024-04-05", "2024-10-04", "2024-10-26", "2024-11-02", "2023-12-30"]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%-m/%-d/%y", "%d-%b-%Y", "%b %d, %Y", "%Y/%m/%d"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%-I:%M %p", "%H:%M:%S%z"]


def saved_somehow(rng):
    """A random series, and a file of it in a random one of the ways that people save files."""
    zone, step = rng.choice(ZONES), rng.choice(["15min", "30min"])
    times = pd.date_range(rng.choice(STARTS), periods=rng.randint(200, 300), freq=step, tz=zone)
    size, digits = rng.choice([1, 900, 50_000]), rng.choice([0, 1, 2, 3])
    values = pd.Series([round(rng.uniform(-0.2, 1) * size, digits) for _ in times], times.tz_convert("UTC"))
    values.iloc[rng.sample(range(len(values)), 5)] = np.nan
    separator, comma, grouped = rng.choice(",;\t|"), rng.random() < 0.4, rng.random() < 0.3
    blank = rng.choice(["", "NaN", "-", "n/a"])

    def number(value):
        text = f"{value:,.{digits}f}" if grouped else f"{value:.{digits}f}"
        return blank if np.isnan(value) else text.translate(str.maketrans(",.", ".,")) if comma else text

    dates, clocks, apart = (
        times.strftime(rng.choice(DATES)),
        times.strftime(rng.choice(CLOCKS)),
        rng.random() < 0.4,
    )
    rows = [
        [*([date, clock] if apart else [f"{date} {clock}"]), "Main hall", number(value)]
        for date, clock, value in zip(dates, clocks, values, strict=True)
    ][:: rng.choice([1, -1])]
    heading = [*(["Date", "Time"] if apart else ["Timestamp"]), "Site", "Load (kW)"]
    rows.insert(0, [rng.choice([str.upper, str.lower, str])(cell) for cell in heading])
    if rng.random() < 0.3:
        rows.insert(rng.randrange(2, len(rows)), rows[0])
    order = rng.sample(range(len(heading)), len(heading))
    rows = [[row[column] for column in order] for row in rows]
    rows = (
        rng.choice([[], [["Load report"], []], [["Account", "12345"], ["Printed", "2025-01-02 10:11"]]])
        + rows
    )
    for _ in range(rng.choice([0, 3])):
        rows.insert(rng.randrange(len(rows)), [])
    rows += rng.choice([[], [["End of report"]]])
    always = rng.random() < 0.3
    text = rng.choice(["\n", "\r\n", "\r"]).join(
        separator.join(f'"{cell}"' if always or separator in cell else cell for cell in row) for row in rows
    )
    data = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(data) if rng.random() < 0.2 else data, zone, values


def check_saved(seed):
    """Whether it was read. A refusal, or a wrong value, must name the one thing that these files can leave open."""
    data, zone, expected = saved_somehow(random.Random(seed))
    try:
        contents = read(data, zone)
    except InputError as error:
        message = str(error)
    else:
        (series,) = contents.series
        assert (series.unit, series.index.equals(expected.index)) == ("kW", True), seed
        if np.allclose(series.values, expected, equal_nan=True):
            return True
        message = " ".join(contents.warnings)
    assert "--decimal" in message, seed
    return False


def test_a_series_survives_any_way_of_saving_it():
    assert sum(check_saved(seed) for seed in range(150)) >= 135


SAMPLES = [
    *(text for text, _ in SHAPES.values()),
    *formats.DOCUMENTS.values(),
    *(formats.FEED, formats.EGAUGE, formats.OBIX, formats.NEM12, formats.market_document("A03")),
    "Date," + ",".join(map(str, range(1, 25))) + "\n2024-03-31" + ",1.5" * 24 + "\n2024-04-01" + ",2" * 24,
    "Date,Hour,kWh\n" + "".join(f"2024-10-27,{hour},{hour}\n" for hour in range(1, 26)),
    "year,month,day,hour,minute,kW\n2024,3,14,0,0,1\n2024,3,14,0,30,2\n",
    "'2024-03-14 00:00:00',0,0,0,7.5,1\n'2024-03-14 00:15:00',0,0,0,8.5,2\n",
    workbook({"a": [["time", "kW"], ["2024-03-14 00:00", 1]]}),
]
PIECES = [
    *'",;\t\n\r\0 -:./', "", "0", "-1", "9" * 25, "1e999", "NaN", "24:00", "2024-10-27 02:30", "9999-12-31",
    "0001-01-01",
    "01/02/03", "1,234", "+14:00", "CST", "kWh", "time", "é", "٣", "²", "\ud800", "[]", "{}", "null", "<a/>", "\\ud800",
]  # fmt: skip


def damaged(rng):
    sample = rng.choice(SAMPLES)
    data = sample.encode() if isinstance(sample, str) else sample
    for _ in range(rng.randint(1, 4)):
        parts = re.findall(rb"[\w.]+|.", data, re.S) or [b""]
        where, how = rng.randrange(len(parts)), rng.random()
        if how < 0.6:
            parts[where] = rng.choice(PIECES).encode("utf-8", "surrogatepass")
        elif how < 0.75:
            parts[where] = rng.choice(parts)
        elif how < 0.9:
            del parts[where : where + rng.choice([1, 5, 1000])]
        else:
            parts[where:where] = parts[where : where + 30]
        data = b"".join(parts)
    return data


def check_damaged(seed):
    rng = random.Random(seed)
    pins = rng.choice(
        [{}, {}, {}, {"stamps": "end"}, {"unit": "kWh"}, {"ignore_offsets": True}, {"decimal": ","}]
    )
    try:
        contents = read(damaged(rng), rng.choice(["UTC", "Europe/Berlin"]), **pins)
    except InputError:
        return False
    assert len({series.name for series in contents.series}) == len(contents.series), seed
    for series in contents.series:
        assert series.index.is_monotonic_increasing, seed
        assert series.index.is_unique, seed
        assert not np.isinf(series.values).any(), seed
        assert summarise(series).missing >= 0, seed
    assert b"".join(csv_pieces([as_read(series) for series in contents.series[:1]])), seed
    return True


@pytest.mark.filterwarnings("error")
def test_a_damaged_file_is_read_or_refused():
    outcomes = [check_damaged(seed) for seed in range(800)]
    assert 200 < sum(outcomes) < 600

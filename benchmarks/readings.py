"""The readings store against bare PostgreSQL: `python benchmarks/readings.py [store memory series chart poll]`.

It works in a temporary embedded store, or in a temporary site of the one in GRIDTWIN_DATABASE_URL.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from gridtwin.schemas.validation import parse_site
from gridtwin.service.readings import clean_pending, store_readings, store_table
from gridtwin.service.series.catalog import list_series
from gridtwin.service.settings import Settings
from gridtwin.service.twin import Twin, apply_site_file

START = datetime(2025, 1, 1, tzinfo=UTC)
SITE = {"format_version": 1, "name": f"benchmark-{os.getpid()}", "timezone": "Europe/London"}


def building(count, every, seed=0):
    """A noisy weekly load in which one reading in a thousand is a spike."""
    index = pd.date_range(START, periods=count, freq=every)
    rng = np.random.default_rng(seed)
    busy = np.clip(np.sin((index.hour + index.minute / 60 - 6) / 13 * np.pi), 0, None) * (index.dayofweek < 5)
    power = (40 + 60 * busy + rng.normal(0, 2, count)) * np.where(rng.random(count) < 0.001, 5, 1)
    return pd.Series(np.round(power, 2), index)


def remove_site(db):
    with db.transaction() as connection:
        connection.execute("DELETE FROM sites WHERE name = %s", [SITE["name"]])
    with db.connect() as connection:
        connection.execute("VACUUM readings")


@contextmanager
def twin_of(db, names):
    source = {"kind": "push", "name": "meters", "points": [{"name": name} for name in names]}
    site = parse_site(SITE | {"sources": [source]})
    try:
        yield Twin(db, apply_site_file(db, site), data_dir=Path(), home=Path())
    finally:
        remove_site(db)


def timed(work, *arguments, **options):
    began = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - began


def bare_copy(twin, values):
    """Seconds for one binary COPY of the same rows, from bytes that are prepared beforehand."""
    fields = {"time": ">i8", "series_id": ">i4", "seconds": ">i4", "quality": ">i2", "flag": ">i2"}
    fields |= {"estimated": "?", "raw": ">f8", "value": ">f8", "received": ">i8"}
    layout = [
        ("count", ">i2"),
        *(part for name, kind in fields.items() for part in ((f"_{name}", ">i4"), (name, kind))),
    ]
    rows = np.zeros(sum(map(len, values.values())), layout)
    rows["count"], rows["seconds"] = len(fields), 900
    for name, kind in fields.items():
        rows[f"_{name}"] = np.dtype(kind).itemsize
    rows["time"] = np.concatenate([one.index.asi8 // 1000 - 946_684_800_000_000 for one in values.values()])
    rows["raw"] = rows["value"] = np.concatenate(list(values.values()))
    list_series(twin)
    with twin.db.transaction() as connection:
        ids = connection.execute(
            "SELECT id FROM series WHERE site_id = %s ORDER BY id", [twin.site_id]
        ).fetchall()
    rows["series_id"] = np.repeat(np.ravel(ids), [len(one) for one in values.values()])
    data = b"PGCOPY\n\xff\r\n\0" + bytes(8) + rows.tobytes() + b"\xff\xff"

    def copy():
        statement = f"COPY readings ({', '.join(fields)}) FROM STDIN (FORMAT binary)"
        with twin.db.transaction() as connection, connection.cursor().copy(statement) as stream:
            stream.write(data)

    return timed(copy)


def store(db):
    values = {f"meter {n}": building(35_040, "15min", n) for n in range(20)}
    times = {"bare COPY": [], "stored": [], "stored and cleaned": [], "the same again": []}
    for _ in range(3):
        with twin_of(db, values) as twin:
            times["bare COPY"].append(bare_copy(twin, values))
        with twin_of(db, values) as twin:
            times["stored"].append(timed(store_readings, twin, values, defer_cleaning=True))
        with twin_of(db, values) as twin:
            times["stored and cleaned"].append(timed(store_readings, twin, values))
            times["the same again"].append(timed(store_readings, twin, values))
    print("A year of 15-minute readings of 20 meters, 700,800 rows, median of 3:")
    for name, seconds in times.items():
        print(f"  {name:20}{median(seconds):6.2f} s {median(seconds) / median(times['bare COPY']):5.2f} x")


def memory(db):
    with tempfile.TemporaryDirectory() as folder:
        wide = pd.DataFrame({f"meter {n} (kW)": building(1_000_000, "1min", n) for n in range(10)})
        wide.index = np.datetime_as_string(wide.index.values, "s", "UTC")
        wide.to_csv(Path(folder, "meters.csv"), index_label="time")
        points = [{"name": f"meter {n}", "column": f"meter {n}"} for n in range(10)]
        source = {"kind": "file", "name": "meters", "path": "meters.csv", "points": points}
        Path(folder, "site.json").write_text(json.dumps(SITE | {"sources": [source]}))
        del wide
        # A process reports its own high-water mark; the one in rusage would include this parent's.
        program = (
            "import sys; from gridtwin.cli.main import invoke; status = invoke(sys.argv[1:]);"
            "print(*(line for line in open('/proc/self/status') if 'VmHWM' in line), file=sys.stderr);"
            "sys.exit(status)"
        )
        command = [sys.executable, "-c", program, "ingest", str(Path(folder, "site.json")), "--json"]
        began = time.perf_counter()
        try:
            done = subprocess.run(command, capture_output=True, text=True, check=True)
            seconds = time.perf_counter() - began
        finally:
            remove_site(db)
    added, peak_mb = json.loads(done.stdout)["added"], int(done.stderr.split()[-2]) / 1000
    print(
        f"`gridtwin ingest` of one CSV file: {added:,} readings in {seconds:.0f} s, peak memory {peak_mb:.0f} MB"
    )


def series(db):
    names = [f"building {n // 700}/ahu {n // 35 % 20}/point {n % 35}" for n in range(85_000)]
    with twin_of(db, names) as twin:
        table = pd.DataFrame({"series": names, "time": START, "value": 1.0, "interval_s": 900})
        store_table(twin, table)
        list_series(twin)
        print("85,000 series, with the readings locked against any access:")
        with db.connect() as other, other.transaction():
            other.execute("ANALYZE series; LOCK readings")
            bare = "SELECT * FROM series WHERE site_id = %s ORDER BY name"
            for name, work in {
                "bare SELECT of all": lambda: other.execute(bare, [twin.site_id]).fetchall(),
                "list all": lambda: list_series(twin),
                "list the first 100": lambda: list_series(twin, limit=100),
                "search two words": lambda: list_series(twin, "building 77/", limit=100),
            }.items():
                print(f"  {name:20}{1000 * median(timed(work) for _ in range(5)):6.0f} ms")


def chart(db):
    from plotly.io.json import to_json_plotly

    from gridtwin.dashboard.pages.data.chart import series_figure

    end = START + timedelta(days=365)
    with twin_of(db, ["meter"]) as twin:
        store_readings(twin, {"meter": building(525_600, "1min")})
        with db.connect() as connection:
            connection.execute("VACUUM ANALYZE readings")
            [(series_id,)] = connection.execute("SELECT id FROM series WHERE site_id = %s", [twin.site_id])
            bare = """SELECT date_bin(%s, time, %s), avg(value), min(value), max(value) FROM readings
                      WHERE series_id = %s AND time >= %s AND time < %s GROUP BY 1 ORDER BY 1"""
            values = [(end - START) / 1500, START, series_id, START, end]
            pairs = [
                (
                    timed(lambda: connection.execute(bare, values, prepare=False).fetchall()),
                    timed(lambda: to_json_plotly(series_figure(twin, ["meter"], START, end, raw=True)[0])),
                )
                for _ in range(9)
            ]
    sql_s, ours_s = (median(column) for column in zip(*pairs, strict=True))
    print("A year of one-minute readings in 1,500 buckets, median of 9:")
    print(f"  bare SQL aggregate  {1000 * sql_s:6.0f} ms")
    print(f"  the figure as JSON  {1000 * ours_s:6.0f} ms {ours_s / sql_s:5.2f} x")


def poll(db):
    names = [f"meter {n // 30}/point {n % 30}" for n in range(4500)]
    with twin_of(db, names) as twin:
        store_readings(twin, {name: building(10_080, "1min") for name in names[:20]})
        rounds = [
            pd.DataFrame({"series": names, "time": START + timedelta(days=7, minutes=n), "value": 40.0 + n})
            for n in range(6)
        ]
        seconds = [timed(store_table, twin, one.assign(min=1.0, max=99.0, interval_s=60)) for one in rounds]
        each_ms = 1000 * timed(clean_pending, twin, names[:20]) / 20
    print(f"One polled row for each of 4,500 series: {median(seconds):.2f} s")
    print(f"Cleaning the new rows of a one-minute series: {each_ms:.0f} ms")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (store, memory, series, chart, poll)}
    with tempfile.TemporaryDirectory() as home:
        os.environ["GRIDTWIN_HOME"] = home
        with Settings().open_database() as database:
            print("TimescaleDB" if database.timescale else "PostgreSQL")
            for chosen in sys.argv[1:] or parts:
                parts[chosen](database)

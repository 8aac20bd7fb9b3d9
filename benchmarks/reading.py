"""Reading a CSV file, against `pandas.read_csv` with date parsing: python benchmarks/reading.py [--memory]

Times are CPU time, the least of several runs, with the two readers taking turns. With --memory, a fresh process
streams files of ten million rows from a site's source, and its peak resident memory is printed.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from gridtwin.ingest.files import read_file, stream_source
from gridtwin.schemas.files import FilePoint, FileSource, ReadOptions

ZONE = "Europe/Berlin"
METERS = 100
# Title, rows, columns, the format of the stamps, and how else the file is written.
CASES = [
    ("ISO stamps, a year of hours", 8760, 1, "%Y-%m-%d %H:%M:%S", {}),
    ("ISO stamps, a year of quarter-hours", 35_040, 1, "%Y-%m-%d %H:%M:%S", {}),
    ("ISO stamps", 1_000_000, 1, "%Y-%m-%d %H:%M:%S", {}),
    ("ISO stamps, 20 columns", 100_000, 20, "%Y-%m-%d %H:%M:%S", {}),
    ("ISO stamps, 1,000 columns", 8760, 1000, "%Y-%m-%d %H:%M:%S", {}),
    ("ISO stamps, three decimals", 200_000, 1, "%Y-%m-%d %H:%M:%S", {"float_format": "%.3f"}),
    ("US dates with AM and PM", 200_000, 1, "%m/%d/%Y %I:%M %p", {}),
    ("German dates, decimal commas", 200_000, 1, "%d.%m.%Y %H:%M", {"sep": ";", "decimal": ","}),
]


def compare(path, title, rows, columns, stamps, style):
    times = pd.date_range(
        "2015-01-01",
        periods=rows,
        freq="h" if rows < 10_000 else "15min" if rows < 500_000 else "5min",
        tz=ZONE,
    )
    values = np.random.default_rng(0).uniform(1, 500, (rows, columns)).round(2)
    frame = pd.DataFrame(values, times.tz_localize(None), [f"meter {n} [kW]" for n in range(columns)])
    frame.to_csv(path, index_label="time", date_format=stamps, **style)
    style = {key: value for key, value in style.items() if key != "float_format"}
    readers = {
        "gridtwin": lambda: read_file(path, ReadOptions(timezone=ZONE)),
        "pandas": lambda: pd.read_csv(path, parse_dates=["time"], date_format=stamps, **style),
    }
    seconds = dict.fromkeys(readers, np.inf)
    for _ in range(15 if rows * columns < 50_000 else 3):
        for name, reader in readers.items():
            start = time.process_time()
            reader()
            seconds[name] = min(seconds[name], time.process_time() - start)
    last = readers["gridtwin"]().series[-1]
    assert last.index.equals(times.tz_convert("UTC"))
    assert np.array_equal(last.values, values[:, -1])
    ours, theirs = seconds.values()
    print(
        f"{title:38}{rows:>10,} rows {ours * 1e3:8.1f} ms  pandas {theirs * 1e3:8.1f} ms  ratio {ours / theirs:.2f}"
    )


def write_large(path, meters):
    """Ten million rows in local time: one meter each second, or a long table of many each minute."""
    rng, steps = np.random.default_rng(0), 1_000_000 // meters
    step = pd.Timedelta(seconds=1 if meters == 1 else 60)
    with path.open("wb") as file:
        file.write(b"time,meter,kW\n")
        for part in range(10):
            times = pd.date_range(
                pd.Timestamp("2024-09-01", tz=ZONE) + part * steps * step, periods=steps, freq=step
            )
            columns = {
                "time": np.repeat(times.tz_localize(None).as_unit("s").to_numpy(), meters),
                "meter": np.tile([f"m{n}" for n in range(meters)], steps),
                "kW": rng.uniform(0, 500, steps * meters).round(2),
            }
            pyarrow.csv.write_csv(pa.table(columns), file, pyarrow.csv.WriteOptions(include_header=False))


def stream(path, meters):
    points = [FilePoint(name=f"m{n}", column=f"m{n}" if meters > 1 else None) for n in range(meters)]
    source = FileSource(name="large", kind="file", path=path.name, points=points)
    start = time.process_time()
    rows = sum(
        len(one.values) for piece in stream_source(source, path.parent, ZONE) for one in piece.series.values()
    )
    peak = int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    print(f"{rows:,} rows of {meters} series: {time.process_time() - start:.1f} s, peak memory {peak:.0f} MB")


def main():
    if sys.argv[1:2] == ["--stream"]:
        stream(Path(sys.argv[2]), int(sys.argv[3]))
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "readings.csv"
        if "--memory" not in sys.argv:
            for case in CASES:
                compare(path, *case)
            return
        for meters in (1, METERS):
            write_large(path, meters)
            subprocess.run([sys.executable, __file__, "--stream", path, str(meters)], check=True)


if __name__ == "__main__":
    main()

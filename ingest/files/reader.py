"""Reading a file of any supported kind."""

import io
from pathlib import Path

import pandas as pd

from ...schemas.files import ReadOptions
from .contents import FileContents, FileSeries
from .headings import split_unit


def read_file(
    file: str | Path | bytes, options: ReadOptions | None = None, *, name: str | None = None
) -> FileContents:
    """The series in a file, given by its path, or by its bytes and `name`."""
    options = options or ReadOptions()
    frame = pd.read_csv(io.BytesIO(file) if isinstance(file, bytes) else file, index_col=0, parse_dates=True)
    frame = (
        (frame if frame.index.tz else frame.tz_localize(options.timezone)).tz_convert("UTC").rename_axis(None)
    )
    step = (frame.index[1] - frame.index[0]).to_pytimedelta()
    series = [
        FileSeries(split_unit(c)[0], split_unit(c)[1] or options.unit, frame[c].astype(float), step)
        for c in frame
    ]
    return FileContents(name or ("file" if isinstance(file, bytes) else Path(file).name), series)

"""Readers for the files that meters, utilities and building management systems export."""

from .contents import FileContents, FileSeries
from .picking import read_series, read_weather
from .quantities import Readings
from .reader import read_file
from .source import SourceReadings, read_points, read_source, source_files, stream_source

__all__ = [
    "FileContents",
    "FileSeries",
    "Readings",
    "SourceReadings",
    "read_file",
    "read_points",
    "read_series",
    "read_source",
    "read_weather",
    "source_files",
    "stream_source",
]

"""Tells apart the formats other than site files and OpenDSS, and hands each to its reader."""

from pathlib import Path

from ...schemas.errors import InputError
from .asset_list import read_asset_list
from .asset_sheets import TEXTS, WORKBOOKS
from .cyme import read_cyme
from .cyme_tables import export_files
from .draft import read_json
from .footprints import is_map, read_footprints
from .matpower import read_matpower
from .pandapower_json import read_pandapower
from .pandapower_tables import is_pandapower
from .result import Imported
from .socal import is_socal, read_socal

_JSON_READERS = [(is_pandapower, read_pandapower), (is_socal, read_socal), (is_map, read_footprints)]
_KNOWN = (
    "a site file, OpenDSS .dss, MATPOWER .m, pandapower or SoCal .json, an Excel or CSV asset list, "
    "a .geojson or .osm map, or a folder with a CYME text export"
)


def is_foreign_json(path: Path) -> bool:
    """Whether a JSON file is in one of the other tools' formats, and so not a site file."""
    document = read_json(path)
    return any(fits(document) for fits, _ in _JSON_READERS)


def read_foreign(path: Path) -> Imported:
    """The network in a file or folder, whose format is told by its suffix and its content."""
    suffix = path.suffix.lower()
    if not path.exists():
        raise InputError(f"{path}: does not exist.")
    if path.is_dir():
        if export_files(path):
            return read_cyme(path)
        if any(file.suffix.lower() in TEXTS for file in path.iterdir()):
            return read_asset_list(path)
    elif suffix == ".m":
        return read_matpower(path)
    elif suffix in WORKBOOKS + TEXTS:
        return read_asset_list(path)
    elif suffix in (".osm", ".geojson"):
        return read_footprints(path)
    elif suffix == ".txt" and path in export_files(path.parent):
        return read_cyme(path.resolve().parent)
    elif suffix == ".json":
        document = read_json(path)
        for fits, read in _JSON_READERS:
            if fits(document):
                return read(path)
    raise InputError(f"{path}: is not a network that gridtwin reads. Give {_KNOWN}.")

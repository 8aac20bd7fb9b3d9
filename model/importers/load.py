"""Reads a network from any supported file."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ...schemas.network import Network
from ...schemas.validation import load_site
from ..flow.positions import with_taps
from .formats import is_foreign_json, read_foreign
from .result import Imported, describe_skipped


def import_network(path: Path | str, taps: Mapping[str, int] | None = None) -> Imported:
    """The network in a file or folder, with what was not carried over. `taps` fixes tap changers by name.

    An OpenDSS file is a script, so give this only files that the user trusts.
    """
    path = Path(path)
    if path.suffix.lower() == ".dss":
        from .opendss import read_opendss

        return read_opendss(path, taps)
    if path.suffix.lower() == ".json" and path.is_file() and not is_foreign_json(path):
        imported = Imported(load_site(path))
    else:
        imported = read_foreign(path)
    return replace(imported, network=with_taps(imported.network, taps)) if taps else imported


def load_network(path: Path | str) -> Network:
    """The network in a site file, or in another tool's file or folder. What is left out is logged."""
    imported = import_network(path)
    for line in describe_skipped(imported.skipped):
        logging.getLogger(__name__).warning("%s: %s", Path(path).name, line)
    return imported.network

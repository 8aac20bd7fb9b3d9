"""Green Button XML: the Atom feed of the NAESB Energy Services Provider Interface (ESPI)."""

from collections import Counter
from xml.etree.ElementTree import Element

from ....schemas.errors import InputError
from ..blocks import Block, block_of
from ..notes import NoRowsError, Notes, quoted, tidy
from ..zones import SECOND
from .markup import number, whole

# ESPI's unit code: our unit, and the power of ten from the one to the other.
_UNITS = {
    5: ("A", 0), 23: ("degC", 0), 29: ("V", 0), 33: ("Hz", 0), 38: ("kW", -3), 42: ("m3", 0), 61: ("kVA", -3),
    63: ("kvar", -3), 71: ("kVAh", -3), 72: ("kWh", -3), 73: ("kvarh", -3), 119: ("ft3", 0), 128: ("gal", 0),
    132: ("Btu", 0), 169: ("therm", 0),
}  # fmt: skip
_DIRECTIONS = {1: "import", 4: "net", 19: "export", 20: "total"}
_COMMODITIES = {7: "gas", 9: "water"}
_RUNNING_TOTALS = (1, 2, 3, 9)  # Bulk quantity, continuous cumulative, cumulative, summation.
_DOUBTFUL = {"7", "8", "9", "10", "12"}  # Edited, estimated in two ways, questionable, projected.


def read_green_button(root: Element, notes: Notes) -> list[Block]:
    """One series for each meter reading of each usage point."""
    entries = list(root.iter("entry")) or [root]
    types = {
        _link(entry, "self"): kind for entry in entries if (kind := entry.find(".//ReadingType")) is not None
    }
    all_types = list(root.iter("ReadingType"))
    owners = {
        href: entry
        for entry in entries
        if entry.find(".//MeterReading") is not None
        for href in (*_links(entry, "related"), _link(entry, "self") + "/IntervalBlock")
    }
    series: dict[tuple[str, Element], list[Element]] = {}
    latest = all_types[0] if all_types else None
    for entry in entries:
        latest = next(entry.iter("ReadingType"), latest)
        readings = list(entry.iter("IntervalReading"))
        if not readings:
            continue
        collection = _link(entry, "up") or _link(entry, "self").rpartition("/")[0]
        owner = owners.get(collection)
        kind = (
            next((types[h] for h in _links(owner, "related") if h in types), None)
            if owner is not None
            else None
        )
        if kind is None:
            if latest is None:
                raise InputError("its readings have no <ReadingType>, so their unit and scale are unknown.")
            if len(all_types) > 1:
                notes.add(
                    "Some readings are not linked to a reading type, and take the one that comes before them."
                )
            kind = latest
        point = collection.partition("UsagePoint/")[2].partition("/")[0]
        series.setdefault((tidy(point), kind), []).extend(readings)
    if not series:
        raise NoRowsError("the Green Button feed holds no interval readings.")
    several_points = len({point for point, _ in series}) > 1
    blocks = [
        _block(point if several_points else "", kind, found, notes) for (point, kind), found in series.items()
    ]
    return _joined(blocks)


def _links(entry: Element, relation: str) -> list[str]:
    return [link.get("href", "").rstrip("/") for link in entry.findall("link") if link.get("rel") == relation]


def _link(entry: Element, relation: str) -> str:
    return next(iter(_links(entry, relation)), "")


def _block(point: str, kind: Element, readings: list[Element], notes: Notes) -> Block:
    unit, power = _UNITS.get(whole(kind, "uom", 0), (None, 0))
    power += whole(kind, "powerOfTenMultiplier", 0)
    if abs(power) > 18:
        raise InputError("its <powerOfTenMultiplier> is not a possible value.")
    commodity = _COMMODITIES.get(whole(kind, "commodity", 0), "")
    name = " ".join(
        filter(None, (point, commodity, _DIRECTIONS.get(whole(kind, "flowDirection", 1), "value")))
    )
    usual = whole(kind, "intervalLength", 0)
    rows = []
    for reading in readings:
        value = number(reading, "value", float("nan"))
        rows.append(
            (
                whole(reading, "timePeriod/start") * SECOND,
                whole(reading, "timePeriod/duration", usual) * SECOND,
                value * 10**power if power > 0 else value / 10**-power,
                any((code.text or "").strip() in _DOUBTFUL for code in reading.iter("quality")),
            )
        )
    doubtful = [n for n, row in enumerate(rows, 1) if row[3]]
    notes.count(
        f"Values of {quoted(name)} that the file marks as estimated or doubtful",
        doubtful,
    )
    # Some utilities label amounts per interval as cumulative, so the values have the last word.
    return block_of(
        name, unit, rows, None if whole(kind, "accumulationBehaviour", 4) in _RUNNING_TOTALS else False
    )


def _joined(blocks: list[Block]) -> list[Block]:
    """Daily and hourly readings of one meter are two series: each gets its interval in its name."""
    names = Counter((block.columns[0].name, block.columns[0].unit) for block in blocks)
    for block in blocks:
        column = block.columns[0]
        if names[column.name, column.unit] > 1 and block.lengths is not None:
            column.name += f" {block.lengths[0] / 60 / SECOND:g} min"
    return blocks

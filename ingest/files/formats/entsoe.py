"""Market documents of the ENTSO-E Transparency Platform (IEC 62325-451): prices, and quantities such as load."""

import re
from collections import Counter
from xml.etree.ElementTree import Element

from ....schemas.errors import InputError
from .. import limits
from ..blocks import Block, block_of
from ..headings import unit_in_cell
from ..notes import NoRowsError, quoted, tidy
from ..zones import MINUTE
from .markup import moment, number, whole

_DISTINGUISHING = (
    "in_Domain.mRID",
    "out_Domain.mRID",
    "outBiddingZone_Domain.mRID",
    "inBiddingZone_Domain.mRID",
    "contract_MarketAgreement.type",
    "classificationSequence_AttributeInstanceComponent.position",
    "MktPSRType/psrType",
    "businessType",
)


def read_entsoe(root: Element) -> list[Block]:
    """One series for each area, auction and resolution."""
    series: dict[tuple[str, str | None, int, tuple[str, ...]], list[tuple[int, int, float, bool]]] = {}
    total = 0
    for item in root.iter("TimeSeries"):
        labels = tuple(tidy(item.findtext(tag) or "") for tag in _DISTINGUISHING)
        is_price = item.find(".//price.amount") is not None
        if is_price:
            currency, energy = (
                item.findtext(f"{tag}_Unit.name", "") for tag in ("currency", "price_Measure")
            )
            unit = unit_in_cell(f"{currency}/{energy}") or unit_in_cell(f"/{energy}")
        else:
            unit = {"MAW": "MW", "MWH": "MWh"}.get(
                (item.findtext("quantity_Measure_Unit.name") or "").strip()
            )
        for period in item.iter("Period"):
            stepped = (item.findtext("curveType") or "").strip() == "A03"
            if rows := _points(period, "price.amount" if is_price else "quantity", stepped):
                series.setdefault(("price" if is_price else "quantity", unit, rows[0][1], labels), []).extend(
                    rows
                )
                total += len(rows)
                limits.check(total, 2_000_000, "market intervals")
    if not series:
        reason = root.findtext(".//Reason/text")
        raise NoRowsError(
            "the market document holds no values." + (f" It says {quoted(reason)}." if reason else "")
        )
    steps = Counter(step for _, _, step, _ in series)
    blocks = []
    for (kind, unit, step, labels), rows in series.items():
        rivals = [key[3] for key in series if key[2] == step]
        own = dict.fromkeys(
            label for n, label in enumerate(labels) if len({other[n] for other in rivals}) > 1
        )
        name = " ".join(filter(None, (kind, *own, f"{step // MINUTE} min" if len(steps) > 1 else "")))
        blocks.append(block_of(name, unit, rows))
    return blocks


def _points(period: Element, tag: str, stepped: bool) -> list[tuple[int, int, float, bool]]:
    """A period's values. In curve type A03 (`stepped`), a position that is left out repeats the one before."""
    start, end = (moment(period.findtext(f"timeInterval/{edge}")) for edge in ("start", "end"))
    resolution = (period.findtext("resolution") or "").strip()
    match = re.fullmatch(r"PT([1-9]\d{0,3})([MH])", resolution)
    if match is None:
        raise InputError(
            f"its resolution is {quoted(resolution)}. Only minutes and hours, such as PT15M, are read."
        )
    step = int(match[1]) * MINUTE * (60 if match[2] == "H" else 1)
    count = (end - start) // step
    limits.check(count, 2_000_000, "market intervals")
    given = {whole(point, "position"): number(point, tag) for point in period.iter("Point")}
    if outside := [position for position in given if not 1 <= position <= count]:
        raise InputError(f"position {outside[0]} lies outside its period of {count} intervals.")
    rows, value = [], float("nan")
    for position in range(1, count + 1):
        value = given.get(position, value if stepped else float("nan"))
        rows.append((start + (position - 1) * step, step, value, False))
    return rows

"""The tariff, bills, and what control has saved."""

from typing import Annotated, Any

from fastapi import APIRouter, Body
from pydantic import BaseModel

from ....market.tariff.bill import Bill
from ....market.tariff.reading import parse_tariff
from ....schemas.errors import InputError
from ....schemas.tariff import KnownPeak, Tariff
from ....schemas.time import DAY, UtcTime
from ...control import savings
from ...control.record import billing_start
from ...twin import Twin
from ..access import Operator, TheTwin, Viewer

router = APIRouter(tags=["bills"])

TariffDocument = Annotated[dict[str, Any], Body(description="One of ours, or a URDB rate or API reply.")]
_MOST_DAYS = 400


class TariffChange(BaseModel):
    """The site's revision after a change of its tariff."""

    revision: int
    warnings: list[str] = []
    """Whatever in a URDB rate is not applied."""


@router.get("/bill")
def bill(twin: TheTwin, _: Viewer, start: UtcTime | None = None, end: UtcTime | None = None) -> Bill:
    """The bill for what the site really drew; by default in this billing period so far."""
    return _bill(twin, start, end, None)


@router.post("/bill")
def bill_under(
    twin: TheTwin, _: Viewer, tariff: TariffDocument, start: UtcTime | None = None, end: UtcTime | None = None
) -> Bill:
    """The same under another tariff, to compare. It changes nothing."""
    other = parse_tariff(tariff)
    result = _bill(twin, start, end, other.tariff)
    result.warnings.extend(other.warnings)
    return result


@router.get("/savings")
def summary(twin: TheTwin, _: Viewer, at: UtcTime | None = None) -> savings.Summary:
    """Cost, saving and carbon of today and of the billing period, and its peak. Shadow devices count as steered."""
    return savings.summary(twin, min(at, twin.now()) if at else None)


@router.put("/tariff")
def set_tariff(twin: TheTwin, user: Operator, tariff: TariffDocument) -> TariffChange:
    """Replaces the site's tariff, as a new revision of the site."""
    read = parse_tariff(tariff)
    return TariffChange(revision=savings.set_tariff(twin, read.tariff, user.name), warnings=read.warnings)


@router.post("/tariff/peaks")
def enter_peak(twin: TheTwin, user: Operator, peak: KnownPeak) -> TariffChange:
    """Enters the peak so far, or one from an old bill. One with the same date and charge is replaced."""
    return TariffChange(revision=savings.enter_peak(twin, peak, user.name))


def _bill(twin: Twin, start: UtcTime | None, end: UtcTime | None, tariff: Tariff | None) -> Bill:
    end = min(end or twin.now(), twin.now())
    start = start or billing_start(twin.site, end - twin.site.step, with_ratchet=False)
    if end - start > _MOST_DAYS * DAY:
        raise InputError(f"The period is longer than {_MOST_DAYS} days. Ask for each year in turn.")
    return savings.site_bill(twin, start, end, tariff)

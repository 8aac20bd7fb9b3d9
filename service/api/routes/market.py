"""Prices, curves, offers and statements."""

from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict

from ....schemas.base import Name
from ....schemas.users import Access
from ....store.prices import MarketCurve, Method
from ...market import offers, published, statements
from ...market.offers import Offer
from ...market.statements import Statement
from ..access import SignedIn, TheTwin, Trader, Viewer
from .readings import Moment, moment

router = APIRouter(tags=["market"])

Device = Annotated[Name, Query(description="The name of a load, charger, PV array, battery or generator.")]


class NodePrice(BaseModel):
    """One node's price per kWh in one interval, and its parts."""

    model_config = ConfigDict(from_attributes=True)

    time: datetime
    method: Method
    node: str
    bus: str
    total: float
    energy: float
    loss: float
    congestion: float
    voltage: float
    feedback: float


class DevicePrice(BaseModel):
    """The price at which a device settles in one interval."""

    model_config = ConfigDict(from_attributes=True)

    time: datetime
    element: str
    owner: str
    method: Method
    price_per_kwh: float
    power_kw: float
    """What it cleared, or what is planned or expected of it."""
    tariffs: list[dict[str, Any]]
    """The terms of the tariffs that it bears in this interval."""


@router.get("/prices")
def prices(
    twin: TheTwin,
    _: Viewer,
    start: Moment = None,
    end: Moment = None,
    method: Method | None = None,
    bus: Name | None = None,
) -> list[NodePrice]:
    """Prices by node and component, from `start` to before `end`; by default of the latest interval.

    Without `method` they are the prices in force.
    """
    rows = published.node_prices(twin, moment(twin, start), moment(twin, end), method=method, bus=bus)
    return [NodePrice.model_validate(row) for row in rows]


@router.get("/market/prices")
def device_prices(
    twin: TheTwin, user: SignedIn, start: Moment = None, end: Moment = None, element: Name | None = None
) -> list[DevicePrice]:
    """Each device's own price; by default in the latest interval. A trader gets only their own devices."""
    rows = published.device_prices(twin, user, moment(twin, start), moment(twin, end), element=element)
    return [DevicePrice.model_validate(row) for row in rows]


@router.get("/market/curves")
def curves(twin: TheTwin, user: SignedIn, time: Moment = None) -> list[MarketCurve]:
    """The DTDM's demand curves in one interval, thinned. A trader gets only their own devices'."""
    return published.curves(twin, user, moment(twin, time))


@router.get("/market/offers")
def standing_offers(twin: TheTwin, user: Trader, element: Device) -> list[Offer]:
    """The offers for a device that still apply. Where they overlap, the later one holds."""
    return offers.standing_offers(twin, offers.find_device(twin.site, user, element))


@router.post("/market/offers", status_code=201)
def post_offer(twin: TheTwin, user: Trader, element: Device, offer: Offer) -> Offer:
    """Post a demand curve or an elasticity for coming intervals. A trader may do so for their own devices."""
    return offers.post_offer(twin, user, element, offer)


@router.delete("/market/offers", status_code=204)
def withdraw_offers(twin: TheTwin, user: Trader, element: Device) -> None:
    """From the next interval on, the device bids from its forecast again."""
    offers.withdraw_offers(twin, user, element)


@router.get(
    "/statement",
    response_model=Statement,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
def statement(
    twin: TheTwin,
    user: SignedIn,
    account: Name | None = None,
    start: Moment = None,
    end: Moment = None,
    format: Literal["json", "csv"] = "json",
) -> Any:
    """An account's totals by device and item, or as CSV its every line. By default for the month to date.

    A trader gets only their own account. Amounts are exact, so JSON gives them as strings.
    """
    found = statements.statement(
        twin, statements.account_for(user, account), moment(twin, start), moment(twin, end)
    )
    if user.may(Access.VIEW):
        statements.require_known(twin, found)
    if format == "json":
        return found
    headers = {"Content-Disposition": 'attachment; filename="statement.csv"'}
    return StreamingResponse(statements.statement_csv(twin, found), media_type="text/csv", headers=headers)

"""The ledger. Amounts are exact, so JSON gives them as strings; a positive one is paid by its account."""

from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Query

from ....schemas.base import Name
from ....store.ledger import PostedLine
from ... import ledger
from ..access import SignedIn, TheTwin, Viewer
from .readings import Moment, moment

router = APIRouter(prefix="/ledger", tags=["market"])


@router.get("")
def lines(
    twin: TheTwin,
    user: SignedIn,
    start: Moment = None,
    end: Moment = None,
    account: Name | None = None,
    offset: Annotated[int, Query(ge=0, le=10**12)] = 0,
    limit: Annotated[int, Query(ge=1, le=100_000)] = 20_000,
) -> list[PostedLine]:
    """A page of lines, oldest first. A trader gets only their own."""
    return ledger.ledger_lines(twin, user, moment(twin, start), moment(twin, end), account, offset, limit)


@router.get("/balances")
def balances(twin: TheTwin, _: Viewer, start: Moment = None, end: Moment = None) -> dict[str, Decimal]:
    """Each account's total."""
    return ledger.balances(twin, moment(twin, start), moment(twin, end))

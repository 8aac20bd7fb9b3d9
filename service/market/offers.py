"""What a device's owner posts to the market: a curve of their own, or a new elasticity."""

from datetime import datetime
from typing import Self

from pydantic import model_validator

from ...schemas.assets import PV, Battery, EVCharger, Generator, Injection, Load
from ...schemas.base import Model
from ...schemas.dtdm import Bid
from ...schemas.errors import InputError, NotFoundError, did_you_mean
from ...schemas.market import SITE_ACCOUNT, Elasticity
from ...schemas.site import Site
from ...schemas.time import DAY, UtcTime, floor_time, iso
from ...schemas.users import Access, User
from ...store import prices
from ...store.prices import StoredOffer
from ..twin import Twin

FURTHEST_AHEAD = 31 * DAY
_MOST_STANDING = 3000


class Offer(Model):
    """How a device responds to price in the intervals that start from `start` until `end`."""

    start: UtcTime | None = None
    """By default the next interval. The one under way has cleared."""
    end: UtcTime | None = None
    """By default one interval after `start`."""
    curve: Bid | None = None
    """A demand curve, for a device that the DTDM steers."""
    elasticity: Elasticity | None = None
    """For a load or charger, in place of the site file's."""

    @model_validator(mode="after")
    def _has_one_content(self) -> Self:
        if (self.curve is None) == (self.elasticity is None):
            raise ValueError("give either a curve or an elasticity")
        return self


def devices_of(site: Site, user: User) -> list[Injection]:
    """The devices that a user may see in the market: a trader's own, and all for anybody else."""
    return [
        each
        for each in site.injections()
        if user.may(Access.VIEW) or (each.owner or SITE_ACCOUNT) == user.name
    ]


def find_device(site: Site, user: User, name: str) -> Injection:
    """One of `devices_of`. Another owner's device is as unknown as one that does not exist."""
    known = {each.name: each for each in devices_of(site, user)}
    if name not in known:
        raise NotFoundError(f'You have no device "{name}".{did_you_mean(name, known)}')
    return known[name]


def rated_range_kw(device: Injection) -> tuple[float, float]:
    """The least and the most power that a curve may name."""
    match device:
        case Battery():
            return -device.rated_kw, device.rated_kw
        case PV() | Generator():
            return -device.rated_kw, 0.0
        case Load() | EVCharger() if device.rated_kw:
            return 0.0, device.rated_kw
    raise InputError(
        f'"{device.name}" has no rated_kw in the site, so it cannot bid a curve. Ask the operator to set it.'
    )


def post_offer(twin: Twin, user: User, element: str, offer: Offer) -> Offer:
    """Stores an offer, which replaces earlier ones where they overlap, and gives it back with its times."""
    site = twin.site
    device = _tradable(site, user, element)
    if offer.curve:
        _check_curve(site, device, offer.curve)
    elif not isinstance(device, Load | EVCharger):
        raise InputError(f'"{element}" is not a load or charger, so it has no elasticity. Post a curve.')
    start, end = _open_span(twin, site, offer.start, offer.end)
    if sum(stored.element == element for stored in _stored(twin, twin.now())) >= _MOST_STANDING:
        raise InputError(
            f'"{element}" has {_MOST_STANDING:,} posts that have not ended. Wait for some to end.'
        )
    _store(twin, user, device, start, end, offer)
    return offer.model_copy(update={"start": start, "end": end})


def withdraw_offers(twin: Twin, user: User, element: str) -> None:
    """From the next interval on, the device bids from its forecast again."""
    site = twin.site
    start = floor_time(twin.now(), site.step) + site.step
    _store(twin, user, _tradable(site, user, element), start, start + FURTHEST_AHEAD, None)


def standing_offers(twin: Twin, device: Injection) -> list[Offer]:
    """The offers for a device that reach past now, in the order of posting. A later one overrides an earlier."""
    standing: list[Offer] = []
    for stored in _stored(twin, twin.now()):
        if (stored.element, stored.owner) != (device.name, device.owner or SITE_ACCOUNT):
            continue
        if stored.content is None:
            cut = stored.start_time
            standing = [
                o.model_copy(update={"end": min(o.end or cut, cut)})
                for o in standing
                if (o.start or cut) < cut
            ]
        else:
            standing.append(Offer(start=stored.start_time, end=stored.end_time, **stored.content))
    return [offer for offer in standing if offer.end and offer.end > twin.now()]


def offers_for(twin: Twin, site: Site, time: datetime, *, known_at: datetime) -> dict[str, Offer]:
    """Each device's offer for the interval that starts at `time`. A former owner's does not count."""
    owners = {each.name: each.owner or SITE_ACCOUNT for each in site.injections()}
    newest = {
        stored.element: stored.content
        for stored in _stored(twin, time)
        if stored.start_time <= time
        and stored.posted_at <= known_at
        and owners.get(stored.element) == stored.owner
    }
    return {element: Offer(**content) for element, content in newest.items() if content}


def _stored(twin: Twin, time: datetime) -> list[StoredOffer]:
    with twin.db.transaction() as connection:
        return prices.offers_ending_after(connection, twin.site_id, time)


def _tradable(site: Site, user: User, element: str) -> Injection:
    user.require(Access.TRADE)
    device = find_device(site, user, element)
    if site.control.steering_of(element) not in ("dtdm", "price_loop"):
        raise InputError(f'"{element}" is not steered by the DTDM or the price loop, so it takes no offers.')
    return device


def _check_curve(site: Site, device: Injection, curve: Bid) -> None:
    if site.control.steering_of(device.name) != "dtdm":
        raise InputError(
            f'"{device.name}" is steered by the price loop, which takes an elasticity and no curve.'
        )
    if not (getattr(device, "curtailable", True) and getattr(device, "dispatchable", True)):
        raise InputError(
            f'"{device.name}" is neither curtailable nor dispatchable, so it cannot follow a curve.'
        )
    least, most = rated_range_kw(device)
    if curve.points[0].power_kw < least or curve.points[-1].power_kw > most:
        raise InputError(
            f'The curve of "{device.name}" must stay from {least:g} to {most:g} kW. Positive power is consumption.'
        )


def _open_span(
    twin: Twin, site: Site, start: datetime | None, end: datetime | None
) -> tuple[datetime, datetime]:
    gate = floor_time(twin.now(), site.step) + site.step
    start = start or gate
    end = end or start + site.step
    if start < gate:
        raise InputError(
            f"start {iso(start)} is too late: the first interval still open starts at {iso(gate)}."
        )
    if floor_time(start, site.step) != start:
        raise InputError(
            f"start {iso(start)} is not the start of an interval of {site.step_minutes} minutes."
        )
    if not start < end <= gate + FURTHEST_AHEAD:
        raise InputError(f"end must be after start, and at most {FURTHEST_AHEAD.days} days ahead.")
    return start, end


def _store(
    twin: Twin, user: User, device: Injection, start: datetime, end: datetime, offer: Offer | None
) -> None:
    content = offer and offer.model_dump(mode="json", include={"curve", "elasticity"}, exclude_none=True)
    with twin.db.transaction() as connection:
        stored = StoredOffer(device.name, device.owner or SITE_ACCOUNT, start, end, twin.now(), content)
        prices.insert(connection, twin.site_id, [stored])
        action = "offer.post" if offer else "offer.withdraw"
        twin.audit(user.name, action, element=device.name, start=iso(start), end=iso(end))

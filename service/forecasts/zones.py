"""Fitting a site's thermal zone to its stored history, and proposing the result."""

from datetime import datetime

from ...model.devices.thermal import heat_per_kw
from ...model.learned.thermal import ThermalFit, ZoneHistory, fit_zone
from ...schemas.errors import InputError, NotFoundError, did_you_mean
from ...schemas.series import Quantity
from ...schemas.site import Site
from ...schemas.thermal import ThermalModel, Zone
from ...schemas.time import DAY, floor_time, iso
from ..history import history
from ..sites import add_draft
from ..twin import Twin

_USUAL_PERIOD, _LONGEST_PERIOD = 42 * DAY, 366 * DAY


def fit_stored_zone(
    twin: Twin,
    name: str,
    start: datetime | None = None,
    end: datetime | None = None,
    *,
    sampled: bool = False,
) -> ThermalFit:
    """The thermal model of a zone from its readings; by default those of the last six weeks."""
    site = twin.site
    zone = _zone(site, name)
    end = floor_time(end or twin.now(), site.step)
    start = floor_time(start or end - _USUAL_PERIOD, site.step)
    if not start < end <= start + _LONGEST_PERIOD:
        raise InputError(f"The period from {iso(start)} to {iso(end)} must run forwards, for a year at most.")

    def series(element: str | None, quantity: Quantity) -> str | None:
        wanted = (element, quantity, None)
        return next(
            (
                n
                for n, s in site.series().items()
                if (s.point.element, s.point.quantity, s.point.phase) == wanted
            ),
            None,
        )

    thermal, sun = series(name, "thermal_kw"), series(None, "irradiance_w_per_m2")
    needed = {
        f"{name}.temperature_c": series(name, "temperature_c"),
        "site.temperature_c": series(None, "temperature_c"),
        f"{name}.power_kw": thermal or series(name, "power_kw"),
    }
    if lacking := [usual for usual, found in needed.items() if found is None]:
        raise InputError(f'zone "{name}": no source gives {" or ".join(lacking)}, which its fit needs.')
    names = [each for each in (*needed.values(), sun) if each]
    # A plant may rest for days, so only the indoor temperature is read without its frozen and filled values.
    past = history(twin, names, start, end, every=site.step, known_at=twin.now())
    real = history(twin, names[:1], start, end, every=site.step, known_at=twin.now(), measured=True)
    heat = past[names[2]] * heat_per_kw(zone) / (zone.cop if thermal else 1)
    indoor = real[names[0]]
    return fit_zone(
        ZoneHistory.of(site.step, indoor, past[names[1]], past[sun] if sun else 0, heat, sampled=sampled)
    )


def propose_zone_model(twin: Twin, name: str, model: ThermalModel, author: str) -> int:
    """Makes a draft revision in which the zone has this model, and returns the draft's id."""
    base = twin.revision_at()
    site = twin.site_revision(base)
    changed = _zone(site, name).model_copy(update={"model": model})
    revised = site.model_copy(
        update={"zones": [changed if zone.name == name else zone for zone in site.zones]}
    )
    return add_draft(
        twin, revised, base=base, author=author, note=f'The fitted thermal model of zone "{name}"'
    )


def _zone(site: Site, name: str) -> Zone:
    zones = {zone.name: zone for zone in site.zones}
    if name not in zones:
        raise NotFoundError(f'The site has no zone "{name}".{did_you_mean(name, zones)}')
    return zones[name]

"""A user's own site on the simulated plant: a copy of its file, and faults on a schedule."""

from collections.abc import Iterator, Sequence
from typing import Any

from ...schemas.errors import NotFoundError, did_you_mean
from ...schemas.site import Site
from ...schemas.validation import parse_site, to_document
from .faults import ScheduledFault
from .server import Plant
from .sources import Source, device_names


def rehearsal_document(site: Site, sources: list[Source]) -> dict[str, Any]:
    """The site with the plant in place of its equipment, under another name, so that records never mix.

    No control of a real device is left in it. Files and web services stay for what the plant does not give,
    such as prices and weather; other series stay declared, as pushed ones, for whatever refers to them.
    """
    document = to_document(site)
    simulated = {point["element"] for source in sources for point in source.get("points", ())}
    taken = {source["name"] for source in sources}
    kept = []
    for source, written in zip(site.sources, document.get("sources", ()), strict=True):
        name = f"{source.name} (real)" if source.name in taken else source.name
        wanted = [point.element not in simulated for point in source.points]
        if source.kind in ("file", "http", "open_meteo", "push"):
            if "points" in written:
                written["points"] = [
                    point for point, keep in zip(written["points"], wanted, strict=True) if keep
                ]
            if any(wanted):
                kept.append(written | {"name": name})
        elif any(wanted):
            fields = {"element", "quantity", "phase", "bus", "name", "counter"}
            points = [
                p.model_dump(include=fields, exclude_none=True)
                for p, keep in zip(source.points, wanted, strict=True)
                if keep
            ]
            kept.append({"kind": "push", "name": name, "points": points})
    document |= {"name": f"{site.name[:188]} (rehearsal)", "sources": [*sources, *kept]}
    parse_site(document, "the rehearsal's site")
    return document


class FaultSchedule:
    """Starts and ends faults as simulated time passes."""

    def __init__(self, site: Site, faults: Sequence[ScheduledFault]) -> None:
        switches = {switch.name: switch.closed for switch in site.switches}
        for fault in faults:
            known = [*switches] if fault.fault == "open" else [*device_names(site), *switches]
            if fault.element not in known:
                kind = "switch" if fault.fault == "open" else "device for"
                raise NotFoundError(
                    f'The plant has no {kind} "{fault.element}".{did_you_mean(fault.element, known)}'
                )
        self._switches = switches
        self._faults = faults
        self._active: list[ScheduledFault] = []

    def apply(self, plant: Plant, elapsed_s: float) -> Iterator[str]:
        """Make the plant's faults those that are due, and say what changed."""
        due = [fault for fault in self._faults if fault.start_s <= elapsed_s < fault.end_s]
        changes = [(f, False) for f in self._active if f not in due] + [
            (f, True) for f in due if f not in self._active
        ]
        self._active = due
        for fault, begins in changes:
            if fault.fault == "open":
                plant.set_switch(fault.element, not begins and self._switches[fault.element])
            else:
                plant.inject(fault.element, fault.fault if begins else None)
            yield f'"{fault.element}" is {"" if begins else "no longer "}{fault.fault}.'

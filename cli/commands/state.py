"""`gridtwin state`, `what-if`, `hosting`, `impedances` and `proposals`: the running network."""

from enum import StrEnum
from itertools import combinations_with_replacement
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...schemas.errors import InputError
from ..options import COMMAND_LINE, AsJson, DataDir, SiteFile
from ..output import print_fields, print_json, print_table, progress_bar, report, warn

if TYPE_CHECKING:
    from ...service.network.picture import EstimateReport, Snapshot

app = typer.Typer()

At = Annotated[
    str | None, typer.Option(metavar="TIME", help="By default now. Without an offset, in the site's zone.")
]
From = Annotated[str | None, typer.Option("--from", metavar="TIME", help="The period's start.")]
To = Annotated[str | None, typer.Option("--to", metavar="TIME", help="The period's end. By default now.")]
_ROWS = 10


class Addition(StrEnum):
    """What `hosting` adds."""

    pv = "pv"
    load = "load"


def _time(text: str | None, timezone: str) -> Any:
    from ...schemas.time import parse_time

    return None if text is None else parse_time(text, timezone)


def _pairs(flag: str, items: list[str] | None) -> dict[str, float]:
    pairs = {}
    for item in items or []:
        name, _, value = item.rpartition("=")
        try:
            pairs[name or item] = float(value if name else "")
        except ValueError:
            raise InputError(f'{flag} "{item}": write it as NAME=NUMBER.') from None
    return pairs


def _print_snapshot(snapshot: "Snapshot", title: str) -> None:
    from ...service.network.picture import Totals

    print_fields(snapshot.model_dump(include=set(Totals.model_fields)), title)
    fed = sorted((state.v_pu, node) for node, state in snapshot.voltages.items() if state.v_pu is not None)
    print_table(["Node", "Voltage, pu"], [(node, v_pu) for v_pu, node in fed[:_ROWS]], "Lowest voltages")
    branches = sorted(snapshot.branches.items(), key=lambda item: -(item[1].loading_pct or 0))[:_ROWS]
    if branches:
        rows = [(name, b.power_kw, b.current_a, b.loading_pct) for name, b in branches]
        print_table(["Branch", "kW", "A", "Loading, %"], rows, "Most loaded branches")
    warn([*(broken.message for broken in snapshot.violations), *snapshot.notes])


def _print_estimate(estimate: "EstimateReport") -> None:
    def some(names: list[str]) -> str:
        return (
            ", ".join(names[:_ROWS]) + (f" and {len(names) - _ROWS} more" if len(names) > _ROWS else "")
            or "none"
        )

    fields = {
        "Readings": str(estimate.readings),
        "Weighted residual": f"{estimate.residual:g}, of at most {estimate.residual_limit:g}",
        "Standard error of voltages": f"at most {estimate.voltage_error_pu:.4f} pu",
        "Assumed, not observed": some(estimate.unobserved),
        "Not cross-checked": some(estimate.critical),
        "Contradicted": some([bad.series for bad in estimate.bad_readings]),
    }
    print_fields(fields, f"Estimate ({estimate.engine})")


@app.command(rich_help_panel="Run a site")
def state(
    site: SiteFile,
    at: At = None,
    solve: Annotated[
        bool, typer.Option("--solve", help="Solve it afresh from the stored readings, and store nothing.")
    ] = False,
    data: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Show the network's voltages and flows, as the last cycle found them."""
    from ...schemas.time import iso
    from ...service.network.solving import solve_state
    from ...service.network.state import required_state
    from ...service.twin import Twin

    with Twin.open(site, data) as twin:
        time = _time(at, twin.site.timezone)
        found = solve_state(twin, time).state if solve else required_state(twin, time)
    if as_json:
        print_json(found)
        return
    if found.estimate:
        _print_estimate(found.estimate)
    _print_snapshot(found, f"{iso(found.start)} to {iso(found.end)}, by {found.method}")


@app.command("what-if", rich_help_panel="Run a site")
def what_if(
    site: SiteFile,
    at: At = None,
    load_scale: Annotated[float, typer.Option(help="Multiply every load.")] = 1,
    power: Annotated[
        list[str] | None, typer.Option(metavar="NAME=KW", help="Set an injection. Positive is consumption.")
    ] = None,
    opened: Annotated[
        list[str] | None, typer.Option("--open", metavar="SWITCH", help="Open a switch.")
    ] = None,
    closed: Annotated[list[str] | None, typer.Option("--close", metavar="SWITCH", help="Close one.")] = None,
    tap: Annotated[list[str] | None, typer.Option(metavar="NAME=STEP", help="Fix a tap.")] = None,
    grid_v_pu: Annotated[float | None, typer.Option(help="Set the grid's voltage.")] = None,
    data: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Solve the last state again with some changes. Nothing is stored or switched."""
    from ...schemas.validation import parse
    from ...service.network import what_if as service
    from ...service.twin import Twin

    for name in set(opened or []) & set(closed or []):
        raise InputError(f'"{name}" is given to both --open and --close.')
    changes = {
        "load_scale": load_scale,
        "power_kw": _pairs("--power", power),
        "closed": dict.fromkeys(opened or [], False) | dict.fromkeys(closed or [], True),
        "taps": _pairs("--tap", tap),
        "grid_v_pu": grid_v_pu,
    }
    with Twin.open(site, data) as twin:
        changes["at"] = _time(at, twin.site.timezone)
        snapshot = service.what_if(twin, parse(service.WhatIf, changes, "what-if"))
    if as_json:
        print_json(snapshot)
    else:
        _print_snapshot(snapshot, "With these changes")


@app.command(rich_help_panel="Tools")
def hosting(
    network: Annotated[
        Path, typer.Argument(metavar="NETWORK", help="A network; with a period, a site file.")
    ],
    kind: Annotated[Addition, typer.Option(help="What is added.")] = Addition.pv,
    bus: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this bus. Repeat it.")] = None,
    power_factor: Annotated[float, typer.Option(help="Below 1, the addition absorbs reactive power.")] = 1,
    start: From = None,
    end: To = None,
    data: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Find the most PV or load that each bus can take: at the file's powers, or over stored readings."""
    from ...model.hosting import hosting_capacity
    from ...model.importers import load_network
    from ...schemas.validation import parse
    from ...service.network.hosting import BusCapacity, Hosting, HostingQuestion, site_hosting
    from ...service.twin import Twin

    asked = {"kind": kind.value, "buses": bus or None, "power_factor": power_factor}
    question = parse(HostingQuestion, asked, "hosting")
    with progress_bar("Hosting capacity") as progress:
        if start or end:
            with Twin.open(network, data) as twin:
                period = {"start": _time(start, twin.site.timezone), "end": _time(end, twin.site.timezone)}
                found = site_hosting(twin, question.model_copy(update=period), progress)
        else:
            capacities = hosting_capacity(
                load_network(network),
                question.kind,
                power_factor=power_factor,
                buses=question.buses,
                progress=progress,
            )
            notes = [
                "This is at the powers in the file. Give a site and --from for a period of its readings."
            ]
            found = Hosting(
                kind=question.kind, buses=[BusCapacity.of(each) for each in capacities], notes=notes
            )
    if as_json:
        print_json(found)
        return
    rows = [
        (b.bus, b.capacity_kw, b.limit, b.element, b.time and f"{b.time:%Y-%m-%d %H:%M}") for b in found.buses
    ]
    print_table(["Bus", f"Added {kind.value}, kW", "Limit", "At", "When, UTC"], rows)
    warn(found.notes)


@app.command(rich_help_panel="Run a site")
def impedances(
    site: SiteFile, start: From = None, end: To = None, data: DataDir = None, as_json: AsJson = False
) -> None:
    """Estimate lines from the phasors at their ends, by default the last week's, and propose corrections."""
    from ...service.network.impedances import check_impedances
    from ...service.twin import Twin

    with Twin.open(site, data) as twin:
        checks = check_impedances(twin, _time(start, twin.site.timezone), _time(end, twin.site.timezone))
    if as_json or not checks:
        report({"lines": checks}, "No line has voltage phasors at both ends and a current phasor.", as_json)
        return
    rows = []
    for c in checks:
        for i, j in combinations_with_replacement(range(len(c.r_ohm)), 2):
            resistance = c.recorded_r_ohm[i][j], c.r_ohm[i][j], c.r_margin_ohm[i][j]
            reactance = c.recorded_x_ohm[i][j], c.x_ohm[i][j], c.x_margin_ohm[i][j]
            rows.append((c.line, f"{i + 1},{j + 1}", *resistance, *reactance, c.verdict))
    headings = ["Line", "Entry", "R recorded", "R measured", "±", "X recorded", "X measured", "±", "Verdict"]
    print_table(headings, rows, "Ohms of the whole line, with 95 % intervals")
    warn(f"{check.line}: {check.note}" for check in checks if check.note)


@app.command(rich_help_panel="Run a site")
def proposals(
    site: SiteFile,
    accept: Annotated[
        int | None, typer.Option(metavar="ID", min=1, max=2**62, help="Make its changes.")
    ] = None,
    reject: Annotated[int | None, typer.Option(metavar="ID", min=1, max=2**62, help="Close it.")] = None,
    every: Annotated[bool, typer.Option("--all", help="List the decided ones too.")] = False,
    data: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """List the corrections that the measurements call for, or decide one."""
    from ...service.network import proposals as service
    from ...service.twin import Twin

    if accept and reject:
        raise InputError("Give --accept or --reject, not both.")
    with Twin.open(site, data) as twin:
        if accept:
            done = service.accept_proposal(twin, accept, COMMAND_LINE)
            advice = f"Run `gridtwin site export` to bring {site.name} up to date."
            report(done, f"Revision {done.revision}: {done.summary}\n{advice}", as_json)
        elif reject:
            report(
                service.reject_proposal(twin, reject, COMMAND_LINE), f"Rejected proposal {reject}.", as_json
            )
        elif (found := service.list_proposals(twin, None if every else "open")) and not as_json:
            rows = [(p.id, f"{p.found_at:%Y-%m-%d %H:%M}", p.status, p.summary) for p in found]
            print_table(["ID", "Found, UTC", "Status", "Proposal"], rows)
        else:
            report({"proposals": found}, "There are no proposals.", as_json)

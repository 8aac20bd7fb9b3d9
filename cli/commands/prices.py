"""`gridtwin prices` and `gridtwin statement`: what energy costs at each node, and who pays what."""

import math
from pathlib import Path
from typing import Annotated

import typer

from ...schemas.errors import InputError, JobError
from ..options import AsJson, DataDir, SiteFile
from ..output import print_json, print_table, warn, write_file

app = typer.Typer()

_MOST_NAMED = 5


@app.command(rich_help_panel="Tools")
def prices(
    network: Annotated[
        Path, typer.Argument(metavar="NETWORK", help="A network in any format that gridtwin reads.")
    ],
    energy_price: Annotated[
        float, typer.Option(metavar="X", help="The price per kWh at the grid connection.")
    ],
    weighted: Annotated[
        float | None,
        typer.Option(
            metavar="PRICE",
            help="Use Boyd's weighted formula, with this price per kWh through a loaded branch.",
        ),
    ] = None,
    threshold: Annotated[
        float,
        typer.Option(metavar="PERCENT", help="With --weighted, the loading from which a branch counts."),
    ] = 80,
    as_json: AsJson = False,
) -> None:
    """Price one more kWh at each node: energy, losses, congestion and voltage."""
    from ...market.dlmp.dispatch import price_network
    from ...market.dlmp.prices import COMPONENTS, weighted_prices
    from ...model.flow import solve_flow
    from ...model.importers.load import import_network
    from ...schemas.market import WeightedPrices
    from ...schemas.validation import parse

    if not (math.isfinite(energy_price) and abs(energy_price) <= 1e9):
        raise InputError(f"--energy-price must be a price per kWh, not {energy_price}.")
    imported = import_network(network)
    warnings = [*imported.notes, *(f"{item.name} is left out: {item.reason}" for item in imported.skipped)]
    output_kw, binding = {}, []
    if weighted is None:
        dispatch = price_network(imported.network, energy_price)
        flow, found, output_kw, binding = dispatch.flow, dispatch.prices, dispatch.output_kw, dispatch.binding
        if unmet := dispatch.unmet:
            more = f", and {len(unmet) - _MOST_NAMED} more" if len(unmet) > _MOST_NAMED else ""
            warnings.append(
                f"No dispatch meets {', '.join(map(str, unmet[:_MOST_NAMED]))}{more}. The prices leave these out."
            )
    else:
        weights = parse(
            WeightedPrices, {"congestion_per_kwh": weighted, "threshold_pct": threshold}, "--weighted"
        )
        flow = solve_flow(imported.network, engine="kernel")
        if not flow.converged[0]:
            raise JobError(
                "The power flow did not converge, so there are no prices. Check the loads and impedances."
            )
        found = weighted_prices(flow, energy_price, weights)
    if unfed := len(flow.nodes) - len(found.nodes):
        warnings.append(f"{unfed} node(s) that no source reaches have no price.")
    parts = ("total", *COMPONENTS)
    by_node = dict(
        zip(found.nodes, zip(*(getattr(found, part).tolist() for part in parts), strict=True), strict=True)
    )
    warn(warnings)
    if as_json:
        document = {
            node: dict(zip(parts, by_node.get(node, (None,) * len(parts)), strict=True))
            for node in flow.nodes
        }
        print_json({"prices": document, "output_kw": output_kw, "binding": binding, "warnings": warnings})
        return
    print_table(
        ["Node", *map(str.title, parts)],
        [(node, *values) for node, values in by_node.items()],
        "Price per kWh",
    )
    if output_kw:
        print_table(["Unit", "Output, kW"], output_kw.items())
    for limit in binding:
        print(f"Binding: {limit}.")


@app.command(rich_help_panel="Run a site")
def statement(
    site: SiteFile,
    account: Annotated[
        str, typer.Argument(metavar="ACCOUNT", help="An owner; or site, market or utility.")
    ] = "site",
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="By default the start of the month.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Not included. By default now.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write every line to this file.")] = None,
    data: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Show what an account pays over a period."""
    from ...schemas.time import iso, parse_time
    from ...schemas.validation import load_site
    from ...service.market import statements
    from ...service.twin import Twin

    timezone = load_site(site).timezone
    period = [None if text is None else parse_time(text, timezone) for text in (start, end)]
    with Twin.open(site, data) as twin:
        found = statements.require_known(twin, statements.statement(twin, account, *period))
        if out:
            write_file(out, "".join(statements.statement_csv(twin, found)))
    if as_json:
        print_json(found)
        return
    rows = [(item.element, item.item, item.energy_kwh, float(item.amount)) for item in found.items]
    print_table(
        ["Device", "Item", "kWh", found.currency], rows, f"From {iso(found.start)} to {iso(found.end)}"
    )
    verb = "pays" if found.total >= 0 else "is paid"
    print(
        f"The account {verb} {abs(found.total):,} {found.currency}, for {found.settled_hours:g} settled hours."
    )

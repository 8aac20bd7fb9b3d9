"""`gridtwin flow`: one power flow of a network file."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ...schemas.errors import InputError, JobError
from ..options import AsJson

app = typer.Typer()


@app.command(rich_help_panel="Tools")
def flow(
    network: Annotated[
        Path,
        typer.Argument(
            metavar="NETWORK",
            help="A site file, or an OpenDSS, MATPOWER, pandapower, CYME or asset-list file or folder.",
            show_default=False,
        ),
    ],
    tap: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=STEP", help="Fix a tap, and turn its control off. May be repeated."),
    ] = None,
    opened: Annotated[
        list[str] | None, typer.Option("--open", metavar="NAME", help="Open a switch or capacitor.")
    ] = None,
    closed: Annotated[
        list[str] | None, typer.Option("--close", metavar="NAME", help="Close a switch or capacitor.")
    ] = None,
    load_scale: Annotated[float | None, typer.Option(metavar="X", help="Multiply every load.")] = None,
    engine: Annotated[
        Literal["auto", "kernel", "pandapower"], typer.Option(help="Which solver to use.")
    ] = "auto",
    everything: Annotated[
        bool, typer.Option("--all", help="Print every row of the tables, not only the worst ones.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Solve one power flow: voltages, loading, losses and broken limits."""
    from math import isfinite

    from ...model.flow import solve_flow
    from ...model.flow.report import describe_step
    from ...model.importers import import_network
    from ...model.importers.result import describe_skipped
    from ..flow_report import print_flow
    from ..output import print_json, warn

    if both := sorted(set(opened or []) & set(closed or [])):
        raise InputError(*(f'"{name}" is given to both --open and --close. Keep one.' for name in both))
    if load_scale is not None and not isfinite(load_scale):
        raise InputError(f"--load-scale must be a finite number, not {load_scale}.")
    imported = import_network(network, _taps(tap or []))
    states = dict.fromkeys(opened or [], False) | dict.fromkeys(closed or [], True)
    result = solve_flow(imported.network, load_scale, closed=states or None, engine=engine)
    warn(describe_skipped(imported.skipped, len(imported.skipped) if everything else 5))
    warn(imported.notes + result.notes)
    if not result.converged[0]:
        raise JobError(
            f"{network.name}: the power flow did not converge. The network may not be able to carry this "
            "load: check the units of powers and impedances, or try a smaller --load-scale."
        )
    if result.unfed_buses:
        names = ", ".join(result.unfed_buses[:10]) + (", ..." if len(result.unfed_buses) > 10 else "")
        warn([f"No source reaches {len(result.unfed_buses)} of {len(result.buses)} buses: {names}"])
    report = describe_step(result)
    if as_json:
        skipped = [{"name": item.name, "reason": item.reason} for item in imported.skipped]
        print_json(report | {"skipped": skipped, "notes": imported.notes + result.notes})
    else:
        print_flow(report, everything)


def _taps(arguments: list[str]) -> dict[str, int]:
    taps: dict[str, int] = {}
    for argument in arguments:
        name, _, text = (part.strip() for part in argument.rpartition("="))
        try:
            step = int(text)
        except ValueError:
            step = None
        if not name or step is None:
            raise InputError(f'--tap "{argument}": write NAME=STEP with a whole step, such as reg1=10.')
        if taps.setdefault(name, step) != step:
            raise InputError(f'--tap: "{name}" is given two different steps. Keep one.')
    return taps

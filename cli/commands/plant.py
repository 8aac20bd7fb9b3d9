"""`gridtwin plant`: a site's equipment, simulated behind Modbus."""

import signal
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from ..options import AsJson, DataDir, SiteFile

app = typer.Typer()


@app.command(rich_help_panel="Run a site")
def plant(
    site: SiteFile,
    port: Annotated[int, typer.Option(min=0, max=65_000, help="On loopback. 0 takes a free one.")] = 5020,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a copy of the site that reads and commands the plant."),
    ] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=FAULT[@START][+SECONDS]",
            help="offline, slow, garbage, frozen, missing, reversed, lying, refusing or deaf; open for a switch.",
        ),
    ] = None,
    speed: Annotated[
        float, typer.Option(min=0.01, max=100_000, help="How much faster than real time it runs.")
    ] = 1,
    seconds: Annotated[
        float | None, typer.Option(min=0, help="Stop after this many simulated seconds.")
    ] = None,
    data: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Simulate the site's meters, PV and batteries as SunSpec devices, to rehearse before touching hardware."""
    import json
    import math

    from ...schemas.errors import InputError
    from ...schemas.validation import load_site
    from ...service.plant import Plant, SimulatedClock
    from ...service.plant.faults import parse_fault
    from ...service.plant.profiles import typical_day
    from ...service.plant.rehearsal import FaultSchedule, rehearsal_document
    from ...service.twin import wall_clock
    from ..output import print_json, print_table, write_file

    described = load_site(site)
    if math.isnan(speed) or math.isnan(seconds or 0):
        raise InputError("--speed and --seconds must be numbers.")
    if out and out.exists() and out.samefile(site):
        raise InputError(f"{out}: is the site file itself. Give --out another name.")
    schedule = FaultSchedule(described, [parse_fault(text) for text in fault or ()])
    clock = wall_clock if speed == 1 else SimulatedClock(wall_clock(), speed)
    with Plant(described, typical_day(described), clock=clock, port=port) as running:
        sources = running.sources()
        if out:
            write_file(
                out, json.dumps(rehearsal_document(described, sources), indent=2, ensure_ascii=False) + "\n"
            )
        if as_json:
            print_json({"ports": running.ports, "sources": sources})
        else:
            rows = [
                (s["name"], s["url"], len(s.get("points", ())), len(s.get("controls", ()))) for s in sources
            ]
            print_table(["Device", "Address", "Points", "Controls"], rows)
            if out:
                print(f"Rehearse with: gridtwin serve {out} --data {data or site.parent}")
            print("Ctrl-C stops the plant.")
        sys.stdout.flush()
        began, before = clock(), signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            while (elapsed := (clock() - began).total_seconds()) < (math.inf if seconds is None else seconds):
                for message in schedule.apply(running, elapsed):
                    print(f"{elapsed:.0f} s: {message}", file=sys.stderr)
                time.sleep(0.05)
        except KeyboardInterrupt:
            pass
        finally:
            signal.signal(signal.SIGTERM, before)

"""Prints a cycle's report."""

from datetime import datetime
from typing import Any

from ..schemas.errors import JobError
from ..schemas.site import Site
from ..schemas.time import zone
from .output import print_fields, print_json, print_table


def print_cycle(report: dict[str, Any], site: Site, as_json: bool) -> None:
    """Prints the report, and then raises a JobError if a stage failed."""
    if as_json:
        print_json(report)
    else:
        _print_for_people(report, site)
    if failed := [stage["name"] for stage in report["stages"] if stage["status"] == "failed"]:
        raise JobError(f"The cycle is recorded, but these stages failed: {', '.join(failed)}.")


def _print_for_people(report: dict[str, Any], site: Site) -> None:
    start, end = (
        datetime.fromisoformat(report[key]).astimezone(zone(site.timezone)) for key in ("start", "end")
    )
    print_fields(
        {
            "Load, kW": report["load_kw"],
            "From the grid, kW": report["grid_kw"],
            "Losses, kW": report["losses_kw"],
            "Lowest voltage, pu": report["min_v_pu"],
            "Highest voltage, pu": report["max_v_pu"],
            f"Cost of the plan, {site.currency}": report["plan_cost"],
            f"Cost with no control, {site.currency}": report["idle_cost"],
        },
        f"{site.name}, {start:%Y-%m-%d %H:%M} to {end:%H:%M %Z}",
    )
    if report["setpoints_kw"]:
        print_table(["Device", "kW"], report["setpoints_kw"].items(), f"Setpoints ({report['mode']})")
    if reason := report.get("reason"):
        print(reason, end="\n\n")
    if prices := sorted(
        ((b, p) for b, p in report["prices"].items() if p is not None), key=lambda row: row[1]
    ):
        shown = (
            prices if len(prices) <= 10 else [*prices[:4], (f"({len(prices) - 8} more)", None), *prices[-4:]]
        )
        print_table(["Bus", f"{site.currency}/kWh"], shown, "Prices")
    rows = [(stage["name"], stage["status"], stage["cause"] or "") for stage in report["stages"]]
    print_table(["Stage", "Status", ""], rows)

"""Prints a power flow for people."""

from collections.abc import Callable, Sequence
from math import isnan
from typing import Any

from .output import print_fields, print_table

SHOWN_ROWS = 45
"""A longer table is cut to its worst rows."""


def print_flow(report: dict[str, Any], everything: bool) -> None:
    """Prints what `describe_step` gives."""

    def table(
        title: str, columns: list[str], rows: Sequence[Sequence[Any]], worst: Callable[[Any], Any]
    ) -> None:
        if len(rows) > SHOWN_ROWS and not everything:
            title = f"{title}: the worst {SHOWN_ROWS // 3} of {len(rows)} (--all prints every row)"
            rows = sorted(rows, key=worst, reverse=True)[: SHOWN_ROWS // 3]
        if rows:
            print_table(columns, rows, title)

    table(
        "Voltages",
        ["Node", "pu", "Degrees"],
        [(node, v["v_pu"], round(v["angle_deg"], 2) + 0.0) for node, v in report["voltages"].items()],
        lambda row: 0 if isnan(row[1]) or row[0] in report["neutrals"] else abs(row[1] - 1),
    )
    fields = ("power_kw", "reactive_kvar", "current_a", "loading_pct", "losses_kw")
    table(
        "Branches",
        ["Branch", "kW", "kvar", "A", "Loading %", "Losses kW"],
        [(name, *(round(b[field], 3) + 0.0 for field in fields)) for name, b in report["branches"].items()],
        lambda row: (0 if isnan(row[4]) else row[4], row[5]),
    )
    taps = [(name, ", ".join(map(str, steps))) for name, steps in report["taps"].items()]
    table("Taps", ["Name", "Step"], taps, lambda row: 0)
    table(
        "Broken limits",
        ["Kind", "Where and how far"],
        [(found["kind"], found["message"]) for found in report["violations"]],
        lambda row: not row[0].endswith("voltage"),
    )
    summary = {"Grid kW": report["grid_kw"], "Grid kvar": report["grid_kvar"]}
    summary |= {f"Island source {name}, kW": power["output_kw"] for name, power in report["islands"].items()}
    summary |= {
        "Load kW": report["load_kw"],
        "Losses kW": round(report["losses_kw"], 6) + 0.0,
        f"Lowest voltage, pu ({report['min_v_node'] or '-'})": report["min_v_pu"],
        f"Highest voltage, pu ({report['max_v_node'] or '-'})": report["max_v_pu"],
    }
    if not report["balanced"]:
        summary["Highest unbalance %"] = max(report["unbalance_pct"].values(), default=None)
    print_fields(summary | {"Broken limits": len(report["violations"])}, f"Summary ({report['engine']})")

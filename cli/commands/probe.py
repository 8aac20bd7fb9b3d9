"""`gridtwin probe`: what a device offers."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..options import AsJson, Zone

if TYPE_CHECKING:
    from ...ingest.devices.findings import Findings

app = typer.Typer()


class Table(StrEnum):
    """Modbus's four tables."""

    holding = "holding"
    input = "input"
    coil = "coil"
    discrete = "discrete"


@app.command(rich_help_panel="Tools")
def probe(
    url: Annotated[
        str,
        typer.Argument(
            metavar="URL",
            help="modbus://HOST:PORT/UNIT, modbus+rtu:///dev/ttyUSB0?unit=1, bacnet://HOST, mqtts://HOST/TOPIC, "
            "egauge://HOST, obix://HOST, or the https:// address of JSON or CSV.",
        ),
    ],
    register: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Modbus: decode this address in each plausible way.")
    ] = None,
    count: Annotated[int | None, typer.Option(min=1, max=500, help="Modbus: how many addresses.")] = None,
    table: Annotated[Table | None, typer.Option(help="Modbus: by default holding and input.")] = None,
    seconds: Annotated[float, typer.Option(min=0, max=3600, help="MQTT: how long to listen.")] = 3,
    waveforms: Annotated[
        bool, typer.Option("--waveforms", help="eGauge: capture, and show phasors.")
    ] = False,
    hz: Annotated[int, typer.Option(min=16, max=400, help="eGauge: the nominal frequency.")] = 60,
    user: Annotated[str | None, typer.Option(help="Who to sign in as.")] = None,
    secret: Annotated[
        str | None, typer.Option(metavar="NAME", help="The password or token in GRIDTWIN_SECRET_NAME.")
    ] = None,
    pin: Annotated[str | None, typer.Option(metavar="SHA256", help="Accept only this certificate.")] = None,
    ca: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Trust this authority's certificate.")
    ] = None,
    timeout: Annotated[float | None, typer.Option(metavar="SECONDS", help="For each answer.")] = None,
    tz: Zone = None,
    as_json: AsJson = False,
) -> None:
    """Show what a device offers, decoded. It only reads."""
    import asyncio
    import math
    from datetime import UTC, datetime

    from ...ingest.devices import probe as probing
    from ...schemas.errors import InputError
    from ...schemas.time import zone
    from ..output import print_json, warn

    if math.isnan(seconds):
        raise InputError("--seconds must be a number.")
    settings: dict[str, Any] = {} if timeout is None else {"timeout_seconds": timeout}
    if user or secret:
        is_token = not user and url.lower().startswith(("http", "obix"))
        settings["login"] = (
            {"user": user}
            | ({"secret": secret} if secret else {})
            | ({"method": "bearer"} if is_token else {})
        )
    if pin or ca:
        try:
            settings["tls"] = {"pin_sha256": pin, "ca_pem": ca and ca.read_text(errors="replace")}
        except OSError as error:
            raise InputError(f"{ca}: cannot be read: {error.strerror}.") from None
    source, topics = probing.source_at(url, settings)
    options = probing.ProbeOptions(
        table.value if table else None,
        register,
        count,
        topics,
        seconds,
        waveforms,
        hz,
        zone(tz).key if tz else None,
    )
    found = asyncio.run(probing.probe(source, datetime.now(UTC), options))
    if as_json:
        print_json(found)
    else:
        _print_tables(found)
    warn(found.warnings)


def _print_tables(found: "Findings") -> None:
    from ..output import print_table

    for model in found.models:
        rows = [
            (name, _exact(value), model.units.get(name, ""))
            for name, value in model.points.items()
            if value is not None and name not in ("ID", "L") and not name.endswith("_SF")
        ]
        absent = sum(value is None for value in model.points.values())
        title = f"Model {model.id}, {model.name or 'not in the standard'}, at address {model.address}"
        print_table(
            ["Point", "Value", "Unit"],
            rows,
            title + (f" ({absent} points not implemented)" if absent else ""),
        )
    if found.registers:
        rows = [
            (register.table, register.address, f"{register.raw:04X}", *cells)
            for register in found.registers
            for cells in [(d.type, d.word_order, d.byte_order, _exact(d.value)) for d in register.decodings]
            or [("", "", "", str(register.raw))]
        ]
        print_table(["Table", "Address", "Hex", "Type", "Word order", "Byte order", "Value"], rows)
    if found.points:
        rows = [
            (offer.name, _exact(offer.value), offer.unit or "", offer.note or "") for offer in found.points
        ]
        print_table(["Name", "Value", "Unit", "Note"], rows)


def _exact(value: float | str | None) -> str | None:
    return (
        f"{value:.7g}"
        if isinstance(value, float) and abs(value) < 1e7
        else None
        if value is None
        else str(value)
    )

"""`gridtwin convert` and `gridtwin asset-template`: networks into and out of site files."""

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...schemas.errors import InputError
from ..options import AsJson
from ..output import print_fields, print_json, print_table, warn, write_file

if TYPE_CHECKING:
    from ...schemas.network import Network

app = typer.Typer()


class Target(StrEnum):
    """What `convert` writes."""

    site = "site"
    opendss = "opendss"
    pandapower = "pandapower"


@app.command(rich_help_panel="Tools")
def convert(
    network: Annotated[
        Path, typer.Argument(metavar="NETWORK", help="A network in any format that gridtwin reads.")
    ],
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write.")],
    to: Annotated[
        Target | None, typer.Option(help="The format of OUT. By default a site file, or OpenDSS for a .dss.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="The site's name. By default that of OUT.")] = None,
    tz: Annotated[str | None, typer.Option("--tz", metavar="ZONE", help="The site's IANA time zone.")] = None,
    footprints: Annotated[
        Path | None,
        typer.Option(metavar="MAP", help="A GeoJSON or OpenStreetMap file of outlines, matched by name."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write a network as a site file, OpenDSS or pandapower, and list what could not be carried over."""
    from ...model.importers.footprints import read_footprints, with_footprints
    from ...model.importers.load import import_network
    from ...schemas.site import Site

    target = to or (Target.opendss if out.suffix.lower() == ".dss" else Target.site)
    if to is None and out.suffix.lower() in (".m", ".csv", ".xlsx", ".xls", ".geojson", ".osm", ".txt"):
        raise InputError(f"{out}: convert writes a site file (.json), OpenDSS (.dss) or pandapower JSON.")
    imported = import_network(network)
    rewrites_site = target == Target.site and isinstance(imported.network, Site)
    for source in (None if rewrites_site else network, footprints):
        if source and out.exists() and source.exists() and out.samefile(source):
            raise InputError(f"{out}: is the file being converted. Give another name for OUT.")
    if footprints:
        imported = with_footprints(imported, read_footprints(footprints))
    skipped, notes = list(imported.skipped), list(imported.notes)
    if target == Target.site:
        text = _site_text(imported.network, name, tz, out, notes)
    else:
        from ...model.exporters.opendss import export_opendss
        from ...model.exporters.pandapower_json import export_pandapower

        exported = (export_opendss if target == Target.opendss else export_pandapower)(imported.network)
        text, skipped = exported.text, skipped + exported.skipped
    write_file(out, text)

    counts = {field: len(value) for field, value in imported.network if isinstance(value, list) and value}
    if as_json:
        print_json({"out": out, "format": target, "counts": counts, "skipped": skipped, "notes": notes})
        return
    print_fields({field.replace("_", " "): count for field, count in counts.items()}, f"Wrote {out}")
    if skipped:
        print_table(["Not carried over", "Why"], [(item.name, item.reason) for item in skipped])
    warn(notes)


def _site_text(network: "Network", name: str | None, tz: str | None, out: Path, notes: list[str]) -> str:
    from ...schemas.site import FORMAT_VERSION
    from ...schemas.validation import parse_site, to_document

    document: dict[str, Any] = {"format_version": FORMAT_VERSION, "name": out.stem, "timezone": "UTC"}
    given = to_document(network)
    if tz is None and "timezone" not in given:
        notes.append('The time zone is UTC. Set "timezone" in the file, or convert with --tz.')
    document |= {key: value for key, value in given.items() if value != []}
    document |= {key: value for key, value in (("name", name), ("timezone", tz)) if value is not None}
    parse_site(document, out.name)

    def entry(key: str, value: Any) -> str:
        if not isinstance(value, list):
            return f'  "{key}": {json.dumps(value, ensure_ascii=False)}'
        items = ",\n".join(f"    {json.dumps(item, ensure_ascii=False)}" for item in value)
        return f'  "{key}": [\n{items}\n  ]'

    return "{\n" + ",\n".join(entry(key, value) for key, value in document.items()) + "\n}\n"


@app.command("asset-template", rich_help_panel="Tools")
def asset_template(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A new .xlsx or .csv file.")],
    as_json: AsJson = False,
) -> None:
    """Write an example asset list to fill in and convert."""
    from ...model.importers.asset_template import template_csv, template_workbook

    if out.suffix.lower() not in (".xlsx", ".csv"):
        raise InputError(f"{out}: must end in .xlsx or .csv.")
    if out.exists():
        raise InputError(f"{out}: already exists. Give a new name.")
    write_file(out, template_workbook() if out.suffix.lower() == ".xlsx" else template_csv())
    if as_json:
        print_json({"out": out})
    else:
        print(f"Wrote {out}. Fill it in, then run: gridtwin convert {out} site.json --tz ZONE")

"""What is doubtful in a valid site."""

from pathlib import Path

from ..ingest.files import source_files
from ..model.flow import solve_flow
from ..schemas.errors import GridtwinError
from ..schemas.files import FileSource
from ..schemas.site import Site
from ..schemas.tariff import Tariff


def site_warnings(site: Site, data_dir: Path) -> list[str]:
    """Things that do not stop a site from being stored, but will spoil its cycle."""
    warnings: list[str] = []
    for source in site.sources:
        if isinstance(source, FileSource):
            try:
                source_files(source, data_dir)
            except GridtwinError as error:
                warnings.append(str(error))
    if site.buses:
        warnings += _flow_warnings(site)
    if site.batteries and site.tariff == Tariff():
        warnings.append("The site has no tariff, so its batteries have nothing to plan for.")
    return warnings


def _flow_warnings(site: Site) -> list[str]:
    try:
        flow = solve_flow(site)
    except GridtwinError as error:
        return [str(error)]
    warnings = [
        f'Bus "{bus}" is not fed: no closed path leads to it from a source.' for bus in flow.unfed_buses
    ]
    if not flow.converged.all():
        warnings.append(
            "The power flow does not converge at the stated loads. Check impedances and their units."
        )
    return warnings

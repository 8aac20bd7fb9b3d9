"""What every exporter returns."""

from collections.abc import Iterator
from dataclasses import dataclass

from ...schemas.errors import InputError
from ...schemas.network import Network
from ..importers.result import Skipped


@dataclass(frozen=True)
class Exported:
    """A file's text, with what it does not hold."""

    text: str
    skipped: list[Skipped]


def records_left_out(network: Network) -> Iterator[Skipped]:
    """The parts of a site that are no part of a circuit. Refuses a site that has no circuit at all."""
    if not network.buses:
        raise InputError("The site has no buses, so there is no circuit to export.")
    circuit = {"buses", "lines", "transformers", "regulators", "switches", "capacitors", "reactors"}
    kept = {id(element) for element in [*network.injections(), network.grid, *network.other_grids]}
    kept |= {id(element) for field in circuit for element in getattr(network, field)}
    for element in network.elements():
        if id(element) not in kept:
            yield Skipped(
                element.name, f"is a {type(element).__name__.lower()}, which is no part of the circuit"
            )
    for field in ("sources", "tariff", "control", "market", "forecast"):
        if field in network.model_fields_set:
            yield Skipped(field, "only the circuit is exported")

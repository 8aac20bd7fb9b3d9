"""Phases and conductors, and how equipment is connected between them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import AfterValidator, Field

if TYPE_CHECKING:
    from .network import Network


def _each_once(letters: str) -> str:
    if len(set(letters)) < len(letters):
        raise ValueError(f'"{letters}" names a conductor twice')
    return letters


Phases = Annotated[str, Field(pattern=r"^[abc]{1,3}$"), AfterValidator(_each_once)]
"""One to three of a, b and c, in the order of the equipment's terminals."""

Conductors = Annotated[str, Field(pattern=r"^[abcn]{1,4}$"), AfterValidator(_each_once)]
"""Phases, and `n` for a neutral wire that is modelled apart from the ground."""

Neutral = Literal["grounded", "floating", "wire"]
"""Where a star point goes: to ground, nowhere, or to the bus's conductor `n`."""


def check_wiring(connection: str, phases: str, neutral: Neutral = "grounded") -> None:
    """Refuse a connection through which no current could flow."""
    if neutral == "floating" and len(phases) == 1:
        raise ValueError("no current can flow from one phase to a floating neutral")
    if connection != "wye" and len(phases) < 2:
        raise ValueError(f'a {connection} connection needs two or three phases, such as "ab", not "{phases}"')


def missing_conductors(document: "Network", bus: str | None, wanted: str) -> Iterator[str]:
    """A message if equipment uses a conductor that no branch brings to its bus.

    A bus with no branch at all is not wrong: a flow reports it as unfed.
    """
    present = document.conductors(bus) if bus else ""
    missing = [letter for letter in wanted if letter not in present]
    if present and missing:
        yield (
            f'uses conductor {" and ".join(missing)}, but only "{present}" reaches bus "{bus}". '
            'Correct its "phases" or "neutral".'
        )

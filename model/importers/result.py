"""What every network importer returns."""

from dataclasses import dataclass, field

from ...schemas.network import Network


@dataclass(frozen=True)
class Skipped:
    """Something in the source that the network does not hold, or holds only in part."""

    name: str
    """As the source names it, with its kind: `Storage.bess1`."""
    reason: str

    def __str__(self) -> str:
        return f"{self.name}: {self.reason}"


@dataclass(frozen=True)
class Imported:
    """A network read from another tool's file, with what was not carried over."""

    network: Network
    skipped: list[Skipped] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Assumptions made on the way, which the user should know of."""


def describe_skipped(skipped: list[Skipped], most: int = 5) -> list[str]:
    """One line for each reason, naming the first `most` things that it applies to."""
    by_reason: dict[str, list[str]] = {}
    for item in skipped:
        by_reason.setdefault(item.reason, []).append(item.name)
    return [
        f"not carried over: {', '.join(names[:most])}"
        + (f" and {len(names) - most} more" if len(names) > most else "")
        + f": {reason}."
        for reason, names in by_reason.items()
    ]

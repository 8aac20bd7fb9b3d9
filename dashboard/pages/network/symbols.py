"""Single-line symbols after IEC 60617, as images for the diagram. Each is fed from its left."""

from functools import cache
from urllib.parse import quote

_RING = '<path d="M0 16H7"/><circle cx="19" cy="16" r="12"/>'
_PIVOT = '<circle cx="7" cy="16" r="2.4" fill="INK"/>'
_SHAPES = {
    "grid": '<path d="M2 4H26V28H2ZM2 4L26 28M26 4L2 28M14 4L26 16L14 28L2 16ZM26 16H32"/>',
    "transformers": '<path d="M0 16H2M30 16H32"/><circle cx="11" cy="16" r="9"/><circle cx="21" cy="16" r="9"/>',
    "regulators": '<path d="M0 16H7M25 16H32M5 29L27 3M21 4L27 3L27 9"/><circle cx="16" cy="16" r="9"/>',
    "closed": _PIVOT + '<path d="M0 16H32"/><circle cx="25" cy="16" r="2.4" fill="INK"/>',
    "open": _PIVOT + '<path d="M0 16H7L24 4M25 16H32"/><circle cx="25" cy="16" r="2.4"/>',
    "closed breaker": '<path d="M0 16H32"/><path d="M9 9H23V23H9Z" fill="INK"/>',
    "open breaker": '<path d="M0 16H9M23 16H32M9 9H23V23H9Z"/>',
    "closed fuse": '<path d="M0 16H32M6 11H26V21H6Z"/>',
    "loads": '<path d="M0 16H14"/><path d="M14 9L28 16L14 23Z" fill="INK"/>',
    "ev_chargers": '<path d="M0 16H8M8 5H26V27H8ZM19 9L14 17H20L15 24"/>',
    "pv": '<path d="M0 16H5M5 7H31V25H5ZM5 7L16 16L5 25"/>',
    "batteries": '<path d="M0 16H9M9 5V27M15 11V21M21 5V27M27 11V21"/>',
    "generators": _RING + '<path d="M12 16C14 8 17 10 19 16S24 24 26 16"/>',
    "capacitors": '<path d="M0 16H10M10 7V25M15 7V25M15 16H23M23 9V23M27 12V20M31 15V17"/>',
    "reactors": '<path d="M0 16H3a3.3 5 0 0 1 6.6 0a3.3 5 0 0 1 6.6 0a3.3 5 0 0 1 6.6 0H25M25 9V23M29 12V20"/>',
    "cut": '<path d="M0 16H12M12 10H22L28 16L22 22H12Z"/>',
}
_SHAPES["other_grids"] = f'<g transform="rotate(180 16 16)">{_SHAPES["grid"]}</g>'


def switch_symbol(kind: str, closed: bool) -> str:
    """The name of a switching device's symbol."""
    state = "closed" if closed else "open"
    name = f"{state} {'breaker' if kind == 'recloser' else kind}"
    return name if name in _SHAPES else state


@cache
def symbol_images(ink: str) -> dict[str, str]:
    """Each symbol as a data address, drawn in one colour."""
    frame = (
        '<svg xmlns="http://www.w3.org/2000/svg" width="96" height="96" viewBox="0 0 32 32" fill="none" '
        'stroke="INK" stroke-width="1.7" stroke-linejoin="round">{}</svg>'
    )
    return {
        name: "data:image/svg+xml," + quote(frame.format(shape).replace("INK", ink))
        for name, shape in _SHAPES.items()
    }

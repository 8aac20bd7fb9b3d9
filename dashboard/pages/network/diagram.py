"""The single-line diagram as Cytoscape's elements and styles. Labels are drawn on a canvas, never as markup."""

from collections.abc import Collection, Iterator
from typing import Any

from ....schemas.network import Switch
from ....service.figures import MUTED
from ...kit import number
from .layout import ONE_BUS, Bar, Tap, attachments, branch_ends, lay_out
from .scene import Scene
from .symbols import switch_symbol, symbol_images

_COLUMN, _ROW = 132, 46
_STUB = 40
_THEMES = {
    "light": ("#3b4656", "#ffffff", "#eef1f6", "#1971c2"),
    "dark": ("#c3ccd9", "#1a202a", "#222a36", "#6cb0f5"),
}

Item = dict[str, Any]


def diagram_elements(scene: Scene, measure: str, folded: Collection[str]) -> list[Item]:
    """Busbars, symbols and wires at their places. Each has the `key` of the element that a click selects."""
    bars = lay_out(scene.site, folded)
    column = _COLUMN * (1.5 if any(bar.place[0] == "groups" for bar in bars) else 1)
    items: list[Item] = []
    for bar in bars:
        x = bar.column * column
        items.append(_bar(scene, measure, bar, x))
        if (scene.site.grid.bus or ONE_BUS) in bar.buses:
            items += _infeed(scene, x, bar)
        for tap in bar.taps:
            items += _tap(scene, measure, tap, f"{'/'.join(bar.place)}#{tap.row}", x, column)
    return items


def stylesheet(theme: str | None, selected: str | None) -> list[Item]:
    """The styles, for a light or dark page. `selected` is the key of the element to ring."""
    ink, ground, sunken, accent = _THEMES.get(theme or "", _THEMES["light"])
    text = {
        "label": "data(label)",
        "color": ink,
        "font-size": 13,
        "text-wrap": "wrap",
        "min-zoomed-font-size": 5,
    }
    text |= {"font-family": "system-ui, sans-serif", "text-events": "yes", "z-index-compare": "manual"}
    size = {"width": "data(width)", "height": "data(height)"}
    styles = {
        "node": text | {"shape": "rectangle", "z-index": 2},
        "edge": text
        | {
            "line-color": "data(color)",
            "width": "data(width)",
            "curve-style": "straight",
            "text-margin-y": 10,
        },
        ".end": {"width": 0.01, "height": 0.01, "events": "no"},
        ".bus": size
        | {"background-color": "data(color)", "text-valign": "top", "text-margin-y": -1, "font-size": 12.5},
        ".group": size | {"shape": "round-rectangle", "background-color": sunken, "text-valign": "center"},
        "node.group": {"border-color": "data(color)", "border-width": 2.5, "text-max-width": 146},
        ".symbol": {"width": 26, "height": 26, "background-color": ground, "background-fit": "contain"},
        ".inline": {"text-valign": "bottom", "text-margin-y": -1},
        ".leaf": {
            "text-valign": "center",
            "text-halign": "right",
            "text-margin-x": 4,
            "text-justification": "left",
        },
        ".source": {"text-valign": "bottom", "text-margin-y": 3},
    }
    styles |= {
        f'node[symbol = "{name}"]': {"background-image": image} for name, image in symbol_images(ink).items()
    }
    if selected:
        ring = {"overlay-color": accent, "overlay-opacity": 0.28, "overlay-padding": 7}
        styles[f'[tag = "{_tag(selected)}"]'] = ring
    return [{"selector": selector, "style": style} for selector, style in styles.items()]


def _tag(key: str) -> str:
    """A key in a form that is safe inside a selector."""
    return key.encode().hex()


def _node(
    identifier: str, classes: str, x: float, y: float, key: str = "", label: str = "", **data: Any
) -> Item:
    data |= {"id": identifier, "key": key, "tag": _tag(key), "label": label}
    return {"data": data, "classes": classes, "position": {"x": x, "y": y}}


def _wire(
    identifier: str, y: float, start: float, end: float, key: str, label: str, color: str
) -> list[Item]:
    ends = [_node(f"{identifier}:{side}", "end", x, y) for side, x in (("a", start), ("b", end))]
    data = {
        "id": f"{identifier}:wire",
        "source": f"{identifier}:a",
        "target": f"{identifier}:b",
        "label": label,
    }
    data |= {"key": key, "tag": _tag(key), "color": color, "width": 1.5 if color == MUTED else 3.5}
    return [*ends, {"data": data}]


def _bar(scene: Scene, measure: str, bar: Bar, x: float) -> Item:
    (kind, name), key = bar.place, "/".join(bar.place)
    last = max((tap.row for tap in bar.taps), default=bar.row)
    y, span = (bar.row + last) / 2 * _ROW, (last - bar.row) * _ROW
    shade = scene.shade_buses(bar.buses, measure)
    if kind == "buses":
        shown = name if len(name) <= 15 else f"{name[:14]}…"
        label = f"{shown}\n{shade.text}".strip() if span else shade.text or shown
        return _node(key, "bus", x, y, key, label, color=shade.color, width=6, height=span + 16)
    inside = set(bar.buses)
    branches = [
        branch.name for _, branch, first, second in branch_ends(scene.site) if {first, second} <= inside
    ]
    if (loading := scene.shade_branches(branches, measure)).text:
        shade = loading
    power_kw = sum(
        _power_kw(scene, unit.name) or 0 for _, unit, bus in attachments(scene.site) if bus in inside
    )
    label = f"+ {name}\n" + " · ".join(filter(None, [shade.text, number(power_kw, "kW") if power_kw else ""]))
    return _node(key, "group", x, y, key, label, color=shade.color, width=150, height=span + 36)


def _infeed(scene: Scene, x: float, bar: Bar) -> list[Item]:
    grid, y = scene.site.grid, bar.row * _ROW
    key, start = f"grid/{grid.name}", x - (_STUB + 20 if bar.place[0] == "buses" else _COLUMN)
    label = f"{grid.name}\n{number(scene.flow.grid_kw, 'kW')}" if scene.flow else grid.name
    return [
        *_wire("infeed", y, start, x, key, "", MUTED),
        _node("grid", "symbol source", start, y, key, label, symbol="grid"),
    ]


def _tap(scene: Scene, measure: str, tap: Tap, identifier: str, x: float, column: float) -> Iterator[Item]:
    element, y = tap.element, tap.row * _ROW
    key = f"{tap.list_name}/{element.name}"
    if tap.child is None and tap.other_end is None:
        power_kw = _power_kw(scene, element.name)
        label = (
            element.name
            if power_kw is None
            else f"{element.name}  {number(power_kw, 'kW', int(0 < abs(power_kw) < 10))}"
        )
        yield from _wire(identifier, y, x, x + _STUB, key, "", MUTED)
        yield _node(identifier, "symbol leaf", x + _STUB, y, key, label, symbol=tap.list_name)
        return
    shade, symbol = scene.shade_branches([element.name], measure), tap.list_name
    if isinstance(element, Switch):
        is_closed = scene.flow.closed.get(element.name, element.closed) if scene.flow else element.closed
        symbol = switch_symbol(element.kind, is_closed)
    has_symbol = tap.list_name != "lines" and (tap.child is not None or tap.at_first_end)
    end = x + column if tap.child or has_symbol or column > _COLUMN else x + _STUB
    yield from _wire(identifier, y, x, end, key, "" if has_symbol else shade.text, shade.color)
    if has_symbol:
        yield _node(identifier, "symbol inline", (x + end) / 2, y, key, shade.text, symbol=symbol)
    if tap.other_end:
        yield _node(f"{identifier}:cut", "symbol leaf", end, y, key, f"to {tap.other_end}", symbol="cut")


def _power_kw(scene: Scene, name: str) -> float | None:
    state = scene.flow.injections.get(name) if scene.flow else None
    return state.power_kw if state else None

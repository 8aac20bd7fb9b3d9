"""The site from above, drawn from its own footprints and positions, so it needs no map service."""

from math import cos, radians
from statistics import fmean
from typing import Any

from ....schemas.network import Position
from ....schemas.site import Site
from ....service.figures import MUTED, Figure, axis, chart_text, figure, translucent
from .layout import branch_ends
from .scene import Scene

_M_PER_DEGREE = 111_200
_MOST_LABELS = 60

Point = tuple[float, float]


def map_figure(scene: Scene, measure: str, selected: str | None) -> Figure | None:
    """Footprints, branches and buses. None where nothing has a place."""
    site = scene.site
    outlines, centres, points = _places(site)
    if not (outlines or points):
        return None
    corners = [corner for outline in outlines.values() for corner in (*outline, outline[0], (None, None))]
    ground = {"mode": "lines", "fill": "toself", "fillcolor": translucent(MUTED, 0.16), "hoverinfo": "skip"}
    traces = [_trace(corners, line={"color": MUTED, "width": 1}, **ground)]
    wires: dict[str, list[Any]] = {}
    marks: list[tuple[Point, str, str, str, int]] = []
    for list_name, branch, first, second in branch_ends(site):
        if first in points and second in points:
            shade, (a, b) = scene.shade_branches([branch.name], measure), (points[first], points[second])
            wires.setdefault(shade.color, []).extend([a, b, (None, None)])
            middle = ((a[0] + b[0]) / 2, (a[1] + b[1]) / 2)
            marks.append(
                (middle, f"{list_name}/{branch.name}", f"{branch.name} {shade.text}", shade.color, 3)
            )
    for color, ends in wires.items():
        traces.append(
            _trace(
                ends,
                mode="lines",
                hoverinfo="skip",
                line={"color": color, "width": 1.5 if color == MUTED else 3},
            )
        )
    for name, point in points.items():
        shade = scene.shade_buses([name], measure)
        marks.append(
            (point, f"buses/{name}", f"{name} {shade.text}", shade.color, 12 if len(points) < 200 else 6)
        )
    named = {
        g.name: centres[g.name] for g in site.groups if g.kind == "building" and g.name in centres
    } or centres
    if len(named) <= _MOST_LABELS:
        tops = [(x, max((c[1] for c in outlines.get(name, ())), default=y)) for name, (x, y) in named.items()]
        names = {
            "text": [chart_text(name) for name in named],
            "customdata": [f"groups/{name}" for name in named],
        }
        traces.append(
            _trace(
                tops, mode="text", textposition="top center", textfont={"size": 11}, hoverinfo="none", **names
            )
        )
    if marks:
        places, keys, texts, colors, sizes = zip(*marks, strict=True)
        marker = {
            "color": colors,
            "size": [18 if key == selected else size for key, size in zip(keys, sizes, strict=True)],
        }
        marker |= {
            "symbol": ["x" if "●" in t else "triangle-up" if "▲" in t else "circle" for t in texts],
            "opacity": 1,
        }
        hover = {"hovertext": [chart_text(text) for text in texts], "hoverinfo": "text", "customdata": keys}
        traces.append(_trace(places, mode="markers", marker=marker | {"line": {"width": 0}}, **hover))
    in_metres = bool(centres) or any(bus.position for bus in site.buses)
    east, north = (axis(label, zeroline=False, visible=in_metres) for label in ("m east", "m north"))
    return figure(
        traces,
        xaxis=east,
        yaxis=north | {"scaleanchor": "x"},
        showlegend=False,
        hovermode="closest",
        dragmode="pan",
    )


def _trace(points: Any, **style: Any) -> dict[str, Any]:
    return {"type": "scatter", "x": [x for x, _ in points], "y": [y for _, y in points], **style}


def _places(site: Site) -> tuple[dict[str, list[Point]], dict[str, Point], dict[str, Point]]:
    """Each group's outline and centre, and each bus's place: in metres, or failing that its `xy`."""
    known = [place for group in site.groups for place in (group.position, *(group.footprint or ())) if place]
    known += [bus.position for bus in site.buses if bus.position]
    if not known:
        return {}, {}, {bus.name: bus.xy for bus in site.buses if bus.xy}
    latitude, longitude = fmean(p.latitude for p in known), fmean(p.longitude for p in known)

    def metres(place: Position) -> Point:
        east = (place.longitude - longitude) * cos(radians(latitude))
        return east * _M_PER_DEGREE, (place.latitude - latitude) * _M_PER_DEGREE

    outlines = {
        group.name: [metres(corner) for corner in group.footprint] for group in site.groups if group.footprint
    }
    centres = {
        name: (fmean(x for x, _ in corners), fmean(y for _, y in corners))
        for name, corners in outlines.items()
    }
    centres |= {group.name: metres(group.position) for group in site.groups if group.position}
    points = {
        bus.name: metres(bus.position) if bus.position else centres.get(bus.group or "") for bus in site.buses
    }
    return outlines, centres, {name: point for name, point in points.items() if point}

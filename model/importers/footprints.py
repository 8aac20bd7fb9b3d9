"""Building outlines from GeoJSON (RFC 7946), OpenStreetMap XML, or the Overpass API's JSON."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException, ElementTree

from ...schemas.errors import InputError, did_you_mean
from ...schemas.network import Group, Network
from .draft import Draft, Record, read_bytes, read_json
from .result import Imported, Skipped

Ring = list[tuple[float, float]]
"""Corners as longitude and latitude."""


@dataclass(frozen=True)
class _Feature:
    identifier: str
    tags: Record
    outlines: list[Ring]
    """Empty for a line. A single corner for a point."""
    has_holes: bool = False


def is_map(document: Any) -> bool:
    """Whether a JSON document is GeoJSON or a reply of the Overpass API."""
    return isinstance(document, dict) and (
        document.get("type") in ("FeatureCollection", "Feature") or isinstance(document.get("elements"), list)
    )


def read_footprints(path: Path) -> Imported:
    """A network that holds only groups: one for each building or substation on the map."""
    draft = Draft(path.name)
    with draft.reading("the map"):
        if path.suffix.lower() in (".osm", ".xml"):
            features = list(_osm_features(_osm_elements(path)))
        elif not is_map(document := read_json(path)):
            raise InputError(f"{path.name}: is neither a GeoJSON feature collection nor OpenStreetMap data.")
        else:
            features = list(
                _osm_features(document["elements"]) if "elements" in document else _geojson(document)
            )
    # A layer drawn for the purpose has no tags. In OpenStreetMap data, they tell buildings from the rest.
    tagged = any("building" in feature.tags or "power" in feature.tags for feature in features)
    others = 0
    for feature in features:
        if not tagged or feature.tags.get("building", "no") != "no" or "power" in feature.tags:
            _add_group(draft, feature)
        else:
            others += 1
    if others:
        draft.note(f"{others} features, such as roads, are neither buildings nor power equipment.")
    if not draft.lists["groups"]:
        raise InputError(f"{path.name}: has no building outline or point.")
    return draft.finish()


def with_footprints(imported: Imported, outlines: Imported) -> Imported:
    """`imported` with the map's groups, each tied to any group, load or bus that has its name."""
    network = imported.network
    shapes = {group.name.casefold(): group for group in outlines.network.groups}
    known = [group.name for group in outlines.network.groups]
    skipped = [*imported.skipped, *outlines.skipped]
    taken = {element.name for element in network.elements()}
    groups: dict[str, Group] = {}
    for group in network.groups:
        shape = shapes.get(key := group.name.casefold()) or shapes.get(key.removesuffix(" building"))
        if shape is None and group.kind == "building" and group.footprint is None:
            skipped.append(
                Skipped(group.name, f"is not on the map.{did_you_mean(group.name, known)}".rstrip("."))
            )
        place = shape.model_dump(include={"position", "footprint"}, exclude_none=True) if shape else {}
        groups[group.name.casefold()] = Group.model_validate(group.model_dump(exclude_unset=True) | place)
    for key, shape in shapes.items():
        name = f"{shape.name} building" if shape.name in taken else shape.name
        if key not in groups:
            groups[key] = groups.pop(name.casefold(), shape.model_copy(update={"name": name}))
    loads = [
        load.model_copy(update={"group": groups[key].name})
        if (key := load.name.casefold()) in shapes and load.group is None
        else load
        for load in network.loads
    ]
    buses = [
        bus.model_copy(update={"position": shapes[key].position})
        if (key := bus.name.casefold()) in shapes and bus.position is None
        else bus
        for bus in network.buses
    ]
    placed: Network = network.model_copy(
        update={"groups": list(groups.values()), "loads": loads, "buses": buses}
    )
    return Imported(placed, skipped, [*imported.notes, *outlines.notes])


def _add_group(draft: Draft, feature: _Feature) -> None:
    tags = {str(key).lower(): value for key, value in feature.tags.items() if value not in (None, "")}
    name = " ".join(
        str(next((tags[k] for k in ("name", "ref", "id") if k in tags), feature.identifier)).split()
    )
    if tags.get("power", "substation") not in ("substation", "plant") and "building" not in tags:
        draft.skip(name, f"is tagged power={tags['power']}, but a map gives no electrical data")
        return
    if not feature.outlines:
        draft.skip(name, "is neither a closed outline nor a point")
        return
    for longitude, latitude in (corner for outline in feature.outlines for corner in outline):
        if abs(longitude) > 180 or abs(latitude) > 90:
            raise InputError(
                f'{draft.origin}: "{name}" has the point ({longitude}, {latitude}), which is not a longitude '
                "and a latitude. Export the map in WGS 84 (EPSG:4326)."
            )
    outline = max(feature.outlines, key=lambda ring: abs(_area_and_centre(ring)[0]))
    if len(feature.outlines) > 1 or feature.has_holes:
        draft.skip(name, "only its largest outline is kept, without courtyards")
    corners = outline[:-1] if len(outline) > 1 and outline[0] == outline[-1] else outline
    longitude, latitude = _area_and_centre(corners)[1]
    draft.add(
        "groups",
        name[:180],
        kind="substation" if tags.get("power") == "substation" else "building",
        position={"latitude": round(latitude, 7), "longitude": round(longitude, 7)},
        footprint=[{"latitude": y, "longitude": x} for x, y in corners] if len(corners) > 2 else None,
    )


def _area_and_centre(ring: Ring) -> tuple[float, tuple[float, float]]:
    """Twice the signed area, and the centroid, by the shoelace formula about the first corner."""
    x0, y0 = ring[0]
    area = x_moment = y_moment = 0.0
    for (x1, y1), (x2, y2) in zip(ring, [*ring[1:], ring[0]], strict=True):
        cross = (x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0)
        area += cross
        x_moment += cross * (x1 + x2 - 2 * x0) / 3
        y_moment += cross * (y1 + y2 - 2 * y0) / 3
    return area, (x0 + x_moment / area, y0 + y_moment / area) if area else (x0, y0)


def _geojson(document: Record) -> Iterator[_Feature]:
    for number, feature in enumerate(document.get("features", [document]), 1):
        geometry = feature.get("geometry") or {}
        coordinates = geometry.get("coordinates")
        polygons = {"Point": [[[coordinates]]], "Polygon": [coordinates], "MultiPolygon": coordinates}
        rings = [
            polygon for polygon in polygons.get(geometry.get("type", "")) or [] if polygon and polygon[0]
        ]
        tags = feature.get("properties") or {}
        yield _Feature(
            str(feature.get("id", f"feature {number}")),
            {key: value for key, value in (tags | tags.get("tags", {})).items() if value is not None},
            [[(float(x), float(y)) for x, y, *_ in polygon[0]] for polygon in rings],
            has_holes=any(len(polygon) > 1 for polygon in rings),
        )


def _osm_elements(path: Path) -> list[Record]:
    """An OSM XML file's elements, in the form that the Overpass API gives them as JSON."""
    try:
        root = ElementTree.fromstring(read_bytes(path))
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"{path.name}: is not OpenStreetMap XML: {error}.") from None
    return [
        element.attrib
        | {
            "type": element.tag,
            "tags": {tag.get("k"): tag.get("v") for tag in element.findall("tag")},
            "nodes": [node.get("ref") for node in element.findall("nd")],
            "members": [member.attrib for member in element.findall("member")],
        }
        for element in root
        if element.tag in ("node", "way", "relation") and element.get("action") != "delete"
    ]


def _osm_features(elements: list[Record]) -> Iterator[_Feature]:
    nodes = {str(e["id"]): (float(e["lon"]), float(e["lat"])) for e in elements if "lat" in e}

    def path_of(way: Record) -> Ring:
        if "geometry" in way:
            return [(corner["lon"], corner["lat"]) for corner in way["geometry"]]
        references = [str(node) for node in way.get("nodes", [])]
        return [nodes[node] for node in references] if nodes.keys() >= set(references) else []

    ways = {str(element["id"]): path_of(element) for element in elements if element["type"] == "way"}
    for element in elements:
        identifier, members = str(element["id"]), element.get("members", [])
        if not element.get("tags"):
            continue
        if element["type"] == "node":
            outlines = [[nodes[identifier]]]
        elif element["type"] == "way":
            outlines = _closed_rings([ways[identifier]])
        else:
            outer = [m for m in members if m["type"] == "way" and m.get("role") != "inner"]
            outlines = _closed_rings([ways.get(str(member["ref"])) or path_of(member) for member in outer])
        holes = any(member.get("role") == "inner" for member in members)
        yield _Feature(f"{element['type']} {identifier}", element["tags"], outlines, holes)


def _closed_rings(paths: list[Ring]) -> list[Ring]:
    """Joins ways end to end: a large building's outline is often made of several."""
    waiting, rings = [path for path in paths if len(path) > 1], []
    while waiting:
        ring = waiting.pop()
        while ring[0] != ring[-1] and (following := [p for p in waiting if ring[-1] in (p[0], p[-1])]):
            waiting.remove(following[0])
            ring = ring + (following[0] if following[0][0] == ring[-1] else following[0][::-1])[1:]
        if ring[0] == ring[-1] and len(ring) > 3:
            rings.append(ring)
    return rings

import json

import pytest

from gridtwin.model.importers.footprints import read_footprints, with_footprints
from gridtwin.model.importers.result import Imported
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.network import Network

# An L: a 2 by 1 block with a 1 by 1 block on its left half. Its centroid is (5/6, 5/6).
SHAPE = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
CORNERS = [[0.1 + x / 1000, 52 + y / 1000] for x, y in SHAPE]


def geojson(tmp_path, *features):
    collection = [{"type": "Feature", "properties": tags, "geometry": shape} for tags, shape in features]
    (tmp_path / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": collection}))
    return read_footprints(tmp_path / "map.geojson")


def polygon(corners=CORNERS):
    return {"type": "Polygon", "coordinates": [[*corners, corners[0]]]}


def test_an_outline_gives_its_corners_and_centroid(tmp_path):
    (group,) = geojson(tmp_path, ({"Name": "Library"}, polygon())).network.groups
    assert [[corner.longitude, corner.latitude] for corner in group.footprint] == CORNERS
    centre = group.position.longitude, group.position.latitude
    assert centre == pytest.approx((0.1 + 5 / 6000, 52 + 5 / 6000), abs=1e-7)


def test_openstreetmap_ways_and_relations_give_the_same_outline(tmp_path):
    nodes = "".join(f'<node id="{n}" lon="{x}" lat="{y}"/>' for n, (x, y) in enumerate(CORNERS))

    def way(number, refs, tags=""):
        return f'<way id="{number}">' + "".join(f'<nd ref="{ref}"/>' for ref in refs) + f"{tags}</way>"

    (tmp_path / "map.osm").write_text(
        f"<osm>{nodes}"
        + way(1, "0123450", '<tag k="building" v="yes"/><tag k="name" v="Arts &amp; Law"/>')
        + way(2, "0123")
        + way(3, "0543")
        + way(4, "01", '<tag k="highway" v="path"/>')
        + way(5, "01", '<tag k="power" v="cable"/>')
        + '<relation id="9"><member type="way" ref="2" role="outer"/><member type="way" ref="3" role="outer"/>'
        '<tag k="power" v="substation"/></relation></osm>'
    )
    imported = read_footprints(tmp_path / "map.osm")
    building, substation = imported.network.groups
    assert (building.name, substation.name, substation.kind) == ("Arts & Law", "relation 9", "substation")
    assert building.position == substation.position
    assert set(building.footprint) == set(substation.footprint)
    assert [item.name for item in imported.skipped] == ["way 5"]


def test_outlines_join_a_network_by_name(tmp_path):
    network = Network(groups=[{"name": "LIBRARY"}, {"name": "Gymm"}], loads=[{"name": "Hall"}])
    outlines = geojson(tmp_path, *(({"name": name}, polygon()) for name in ("Library", "Hall", "Gym")))
    joined = with_footprints(Imported(network), outlines)
    has_outline = {group.name: group.footprint is not None for group in joined.network.groups}
    assert has_outline == {"LIBRARY": True, "Gymm": False, "Hall building": True, "Gym": True}
    assert joined.network.loads[0].group == "Hall building"
    assert [str(item) for item in joined.skipped] == ['Gymm: is not on the map. Did you mean "Gym"?']


def test_projected_coordinates_are_refused(tmp_path):
    with pytest.raises(InputError, match="EPSG:4326"):
        geojson(tmp_path, ({"name": "Library"}, polygon([[544000 + x, 258000 + y] for x, y in SHAPE])))

"""The network's own rules."""

import pytest

from gridtwin.schemas.assets import Load
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.validation import parse_site

ENDS = {"name": "x", "from_bus": "a", "to_bus": "b"}
LINE = ENDS | {"length_km": 1, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.1}
MATRIX = ENDS | {"length_km": 1, "phases": "ab", "x_matrix_ohm_per_km": [[1, 0], [0, 1]]}
WIRE = {"x_m": 0, "height_m": 9, "r_ohm_per_km": 0.2, "diameter_mm": 10}
HIGH, LOW = {"bus": "a", "kv": 11}, {"bus": "low", "kv": 0.4}
BANK = {"name": "c", "bus": "a", "rated_kvar": 100}


def transformer(*windings, **more):
    return {"transformers": [{"name": "t", "rated_kva": 100, "windings": list(windings), **more}]}


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ({"lines": [ENDS | {"length_km": 1}]}, "give its impedance in one way"),
        ({"lines": [LINE | {"wires": [WIRE]}]}, "give its impedance in one way"),
        ({"lines": [LINE | {"r_ohm_per_km": 0, "x_ohm_per_km": 0}]}, "Use a switch"),
        ({"lines": [MATRIX | {"r_matrix_ohm_per_km": [[1]]}]}, "2 rows of 2"),
        ({"lines": [MATRIX | {"r_matrix_ohm_per_km": [[1, 0], [0.5, 1]]}]}, "symmetric"),
        ({"lines": [ENDS | {"length_km": 1, "wires": [WIRE] * 3}]}, "same place"),
        ({"lines": [LINE | {"phases": "aa"}]}, "twice"),
        ({"lines": [LINE | {"to_bus": "a"}]}, 'both "a"'),
        ({"lines": [LINE | {"to_bus": "low"}]}, "use a transformer"),
        ({"lines": [LINE | {"phases": "a"}], "loads": [{"name": "l", "bus": "b"}]}, "conductor b and c"),
        ({"loads": [{"name": "l", "bus": "a", "neutral": "wire"}]}, "conductor n"),
        ({"loads": [{"name": "l", "bus": "a", "phases": "a", "connection": "delta"}]}, "two or three phases"),
        ({"loads": [{"name": "l", "bus": "a", "phases": "a", "neutral": "floating"}]}, "no current"),
        ({"loads": [{"name": "l", "bus": "a", "model": "exponential"}]}, "go together"),
        ({"loads": [{"name": "l", "bus": "a", "model": "zip", "zip_p": [50, 30, 20]}]}, "add up to 100"),
        (transformer(HIGH | {"kv": 0.4}, LOW | {"kv": 11}), "order of the windings"),
        (
            transformer(HIGH | {"phases": "a", "kv": 11}, LOW | {"phases": "a", "kv": 0.23}),
            "voltage across it",
        ),
        (transformer(HIGH, LOW | {"phases": "a"}), "number of phases"),
        (transformer(HIGH, HIGH), "all on one bus"),
        (transformer(HIGH, LOW, LOW), "three windings need"),
        (transformer(HIGH | {"tap_changer": {"step": 20}}, LOW), "outside -16 to 16"),
        (
            {"regulators": [ENDS | {"rated_kva": 1, "connection": "open_delta", "steps": [1, 2, 3]}]},
            "its 2 units",
        ),
        ({"capacitors": [BANK | {"control": {"on_at": 1.05, "off_at": 0.95}}]}, "closes at a low voltage"),
        ({"capacitors": [BANK | {"control": {"on_at": 0.9, "off_at": 1, "branch": "c"}}]}, "not a line"),
        ({"groups": [{"name": "g", "group": "h"}, {"name": "h", "group": "g"}]}, "inside itself"),
        ({"relays": [{"name": "r", "trips": ["nothing"]}]}, '"nothing" is not'),
    ],
)
def test_a_wrong_element_is_explained(part, message):
    buses = [{"name": "a", "kv": 11}, {"name": "b", "kv": 11}, {"name": "low", "kv": 0.4}]
    site = {"format_version": 1, "name": "s", "timezone": "UTC", "grid": {"bus": "a"}, "buses": buses}
    with pytest.raises(InputError, match=message):
        parse_site(site | part)


def test_a_stated_power_factor_gives_the_reactive_power():
    assert Load(name="l", power_kw=80, power_factor=0.8).reactive_kvar == pytest.approx(60)
    assert Load(name="l", power_kw=80, power_factor=0.8, reactive_kvar=5).reactive_kvar == 5
    assert Load(name="l", power_kw=80).reactive_kvar == 0

import numpy as np
import pytest
from statsmodels.tsa.stattools import acf

from gridtwin.ingest.cleaning.mapping import suggest_points
from gridtwin.ingest.cleaning.patterns import autocorrelation, clusters, seasons
from gridtwin.schemas.validation import parse_site

HOURS = np.arange(168 * 10)
DAY = np.clip(np.sin((HOURS - 6) * np.pi / 12), 0, None)
OFFICE = DAY * (HOURS % 168 < 120)
NOISE = np.random.default_rng(0).normal(0, 0.1, (6, len(HOURS)))


def test_autocorrelation_matches_statsmodels():
    values = OFFICE + NOISE[0]
    assert autocorrelation(values, 200) == pytest.approx(acf(values, adjusted=True, nlags=200))


@pytest.mark.parametrize(
    ("values", "periods"),
    [
        (OFFICE + NOISE[0], [24, 168]),
        (np.where(NOISE[1] > 0.1, np.nan, OFFICE + NOISE[0]), [24, 168]),
        (OFFICE + NOISE[0] + 30 * (HOURS > 900), [24, 168]),
        (DAY + NOISE[0], [24]),
        (np.sin(HOURS * np.pi / 4) + NOISE[0], [8]),
        (NOISE[0], []),
        (np.full(500, 0.1), []),
    ],
)
def test_seasons_are_the_periods_that_were_put_in(values, periods):
    assert [season.period_hours for season in seasons(values)] == periods


def test_clusters_follow_shape_not_size():
    shapes = {
        "office": OFFICE,
        "big office": 90 * OFFICE + 500,
        "lamps": -DAY,
        "signs": 3 - 2 * DAY,
        "pv": DAY,
    }
    weeks = {
        name: (shape + 0.1 * noise)[:168] for (name, shape), noise in zip(shapes.items(), NOISE, strict=False)
    }
    weeks |= {"flat": np.ones(168), "empty": np.full(168, np.nan)}
    assert [cluster.series for cluster in clusters(weeks)] == [
        ["lamps", "signs"],
        ["office", "big office"],
        ["pv"],
    ]


SITE = {
    "format_version": 1, "name": "campus", "timezone": "UTC",
    "loads": [{"name": name} for name in ("Library", "Chemistry lab", "Physics lab", "Hall 1", "Hall 12", "Hörsaal")],
    "pv": [{"name": "Library PV", "rated_kw": 9}],
    "batteries": [{"name": "battery", "rated_kw": 9, "capacity_kwh": 9}],
}  # fmt: skip


@pytest.mark.parametrize(
    ("label", "unit", "point"),
    [
        ("/Drivers/LIBRARY_MTR/kW_Total", None, ("Library", "power_kw", None)),
        ("Libary main", "kWh", ("Library", "power_kw", None)),
        ("LibrarySolar", "W", ("Library PV", "output_kw", None)),
        ("CHEM_LAB.Volts_PhB", None, ("Chemistry lab", "voltage_v", "b")),
        ("Phys-Lab L3", "A", ("Physics lab", "current_a", "c")),
        ("hall012 kVAR", None, ("Hall 12", "reactive_kvar", None)),
        ("HALL_01_PF", None, ("Hall 1", "power_factor", None)),
        ("HÖRSAAL", "kW", ("Hörsaal", "power_kw", None)),
        ("BESS SoC", "%", ("battery", "soc", None)),
        ("Mains", "kW", ("grid", "power_kw", None)),
        ("lab", "kW", (None, "power_kw", None)),
        ("Hall 7", "kW", (None, "power_kw", None)),
        ("Gym", "kW", (None, "power_kw", None)),
        ("N.Y.C.", "USD/MWh", (None, "price_per_kwh", None)),
    ],
)
def test_a_label_suggests_its_element_or_none(label, unit, point):
    [found] = suggest_points(parse_site(SITE), {label: unit})
    assert (found.element, found.quantity, found.phase) == point

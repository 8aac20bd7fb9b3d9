import numpy as np
import pint
import pytest

from gridtwin.schemas.errors import InputError
from gridtwin.schemas.series import UNITS
from gridtwin.schemas.units import convert, find_unit, parse_unit

# Each unit as we spell it and as pint does. The first of each row is converted to the others.
PEERS = [
    "kW=kW W=W MW=MW mW=mW GW=GW Btu/h=Btu/h kBtu/h=kBtu/h TR=refrigeration_ton hp=hp",
    "kWh=kWh Wh=Wh MWh=MWh J=J Ws=W*s kJ=kJ MJ=MJ GJ=GJ Btu=Btu MMBtu=MBtu therm=therm ton-h=refrigeration_ton*h",
    "degC=degC degF=degF K=K",
    "V=V kV=kV mV=mV",
    "deg=deg rad=rad",
    "Wh/m2=Wh/m**2 kJ/m2=kJ/m**2 J/cm2=J/cm**2 MJ/m2=MJ/m**2",
    "m/s=m/s km/h=km/h mph=mph kn=knot",
    "L/s=L/s L/min=L/min m3/h=m**3/h gal/min=gal/min gal/h=gal/h ft3/min=ft**3/min",
    "L=L m3=m**3 gal=gal ft3=ft**3",
    "Pa=Pa hPa=hPa bar=bar psi=psi",
    "kg/kWh=kg/kWh g/kWh=g/kWh lb/MWh=lb/MWh t/MWh=tonne/MWh",
]


def test_factors_agree_with_pint():
    quantity = pint.UnitRegistry().Quantity
    for row in PEERS:
        (ours, theirs), *others = (pair.split("=") for pair in row.split())
        for our_other, their_other in others:
            expected = quantity(37.5, theirs).to(their_other).magnitude
            assert convert(37.5, ours, our_other) == pytest.approx(expected, rel=1e-6), our_other
            assert convert(expected, our_other, ours) == pytest.approx(37.5, rel=1e-6), our_other


@pytest.mark.parametrize(
    ("spelling", "symbol"),
    [
        ("KWH", "kWh"),
        ("kilowatt-hours", "kWh"),
        ("kilowatt_hour", "kWh"),
        ("mwh", "MWh"),
        ("KVARh", "kvarh"),
        ("ºC", "degC"),
        ("℃", "degC"),
        ("F", "degF"),
        ("W m-2", "W/m2"),
        ("$/MWHr", "$/MWh"),
        ("€ per MWh", "EUR/MWh"),
        ("kg_CO2/kWh", "kg/kWh"),
    ],
)
def test_spellings_of_exports_are_known(spelling, symbol):
    assert parse_unit(spelling).symbol == symbol
    assert find_unit(symbol) == parse_unit(spelling)


def test_every_stored_unit_is_known():
    assert all(find_unit(unit) for unit in UNITS.values())


def test_prices_convert_exactly_but_never_between_currencies():
    assert convert(np.array([70.0, 123.0]), "EUR/MWh", "/kWh").tolist() == [0.07, 0.123]
    assert convert(25, "p/kWh", "GBP/kWh") == 0.25
    assert convert(1, "$/kWh", "USD/MWh") == 1000
    with pytest.raises(InputError, match="currencies differ"):
        convert(1, "EUR/MWh", "GBP/kWh")


def test_energy_is_not_power():
    with pytest.raises(InputError, match=r"kWh \(energy\) cannot be converted to kW \(power\)"):
        convert(1, "kWh", "kW")


def test_an_unknown_unit_gets_a_suggestion():
    with pytest.raises(InputError, match='Did you mean "kWh"'):
        parse_unit("kwhh")

"""Import from OpenEI's Utility Rate Database: API versions 3 to 8, and the bulk download's names."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby
from math import isfinite
from typing import Any

from ...schemas.errors import InputError

Record = dict[str, Any]
_TIER_UNITS = {
    "kwh": "kwh",
    "kwh/kw": "kwh_per_kw",
    "kwh daily": "kwh_per_day",
    "kwh/kw daily": "kwh_per_kw_per_day",
}
_RENAMED = {
    "ratename": "name",
    "demandrateunits": "demandrateunit",
    "flatdemandunits": "flatdemandunit",
    "coincidentrateunits": "coincidentrateunit",
}
_DESCRIPTIVE = frozenset(
    """_id approved basicinformationcomments country demandcomments demandlabels demandmax demandmin
    demandtoulabels demandunits description effectivedate eiaid enddate energycomments energymax energymin
    energytoulabels is_default isdefault label latest_update maxdemand maxenergy mindemand minenergy
    peakkwcapacityhistory peakkwcapacitymax peakkwcapacitymin peakkwhusagehistory peakkwhusagemax
    peakkwhusagemin phasewiring revisions sector servicemax servicetype source sourceparent sourcereference
    startdate supercedes supersedes uri utility utility_info utilityname voltagecategory voltagemaximum
    voltageminimum coincidentrateunit""".split()  # noqa: SIM905
)
"""Fields that say who may take the rate and where it comes from. They change no bill."""
_CHARGES = ("energyratestructure", "demandratestructure", "flatdemandstructure")


def is_urdb(document: Mapping[str, Any]) -> bool:
    """True for a URDB rate, and false for one of our own tariffs."""
    marks = {*_CHARGES, "label", "eiaid", "fixedmonthlycharge", "fixedchargefirstmeter"}
    return any(_api_name(key) in marks for key in document)


def from_urdb(record: Mapping[str, Any]) -> tuple[Record, list[str]]:
    """The rate as the fields of a `Tariff`, and a warning for each field that is not applied.

    Each field is taken out of a working copy as it is applied, so none can be passed over in silence.
    """
    rate = {_api_name(key): value for key, value in record.items() if value not in (None, "", [], {})}
    if not any(field in rate for field in _CHARGES):
        raise InputError(f"The URDB rate has no prices: it needs one of {', '.join(_CHARGES)}.")
    warnings: list[str] = []
    tariff: Record = {"name": " ".join(str(rate.pop("name", "")).split())[:200] or None}
    tariff["periods"] = list(_energy_periods(rate, warnings))
    tariff["demand_charges"] = [*_flat_demand(rate, warnings), *_timed_demand(rate, warnings)]
    tariff |= _fixed_charges(rate) | _metering(rate, warnings)
    if window := rate.pop("demandwindow", None):
        tariff["demand_window_minutes"] = _number(window, "demandwindow")
    unused = [field for field, value in rate.items() if field not in _DESCRIPTIVE and _has_effect(value)]
    return tariff, warnings + [f'The URDB field "{field}" is not applied.' for field in sorted(unused)]


def _api_name(key: str) -> str:
    name = key.lower().replace("strux", "structure")
    return _RENAMED.get(name, f"{name}ule" if name.endswith("sched") else name)


def _has_effect(value: Any) -> bool:
    return any(map(_has_effect, value)) if isinstance(value, list) else bool(value)


def _number(value: Any, field: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = float("nan")
    if not isfinite(number):
        raise InputError(f'The URDB field "{field}" holds {value!r} where a number should be.')
    return number


def _structure(rate: Record, field: str, warnings: list[str]) -> list[list[Record]]:
    """The tiers of each period, each with its whole `price` and the threshold `above` which it applies."""
    periods, given = [], rate.pop(field, [])
    for period in given if isinstance(given, list) else [None]:
        # The bulk download wraps each period's tiers in an object.
        tiers = next(iter(period.values()), None) if isinstance(period, dict) else period
        if not (isinstance(tiers, list) and tiers and all(isinstance(tier, dict) for tier in tiers)):
            raise InputError(f'The URDB field "{field}" must be a list of periods, each a list of tiers.')
        read: list[Record] = []
        above: float | None = 0.0
        for tier in tiers:
            if above is None:
                raise InputError(f'The URDB field "{field}" has a tier without "max" before its last one.')
            price = _number(tier.get("rate") or 0, field) + _number(tier.get("adj") or 0, field)
            read.append(tier | {"price": price, "above": above})
            above = _number(tier["max"], field) if tier.get("max") else None
            for key in sorted(tier.keys() - {"rate", "adj", "max", "unit", "sell"}):
                warnings.append(f'The key "{key}" in the URDB field "{field}" is not applied.')
        periods.append(read)
    return periods


def _schedule(rate: Record, prefix: str, count: int) -> list[list[Record]]:
    """The hours of each of `count` periods, from the weekday and weekend tables of 12 months by 24 hours."""
    months: dict[tuple[int, str, int, int], list[int]] = defaultdict(list)
    for days in ("weekday", "weekend"):
        field = f"{prefix}{days}schedule"
        table = rate.pop(field, [[0] * 24] * 12 if count <= 1 else None)
        for month, row in enumerate(_table(table, field, 12), 1):
            start = 0
            for period, run in groupby(_period_numbers(row, field, 24, max(count, 1))):
                end = start + len(list(run))
                months[period, f"{days}s", start, end].append(month)
                start = end
    hours: list[list[Record]] = [[] for _ in range(max(count, 1))]
    for (period, days, start, end), numbers in months.items():
        part = {"days": days, "start": f"{start:02}:00", "end": f"{end:02}:00"}
        hours[period].append(part if len(numbers) == 12 else part | {"months": numbers})
    return hours[:count]


def _table(values: Any, field: str, length: int) -> list[Any]:
    if not isinstance(values, list) or len(values) != length:
        found = "is missing" if values is None else "has the wrong shape"
        raise InputError(f'The URDB field "{field}" {found}: a list of {length} entries is needed.')
    return values


def _period_numbers(values: Any, field: str, length: int, count: int) -> list[int]:
    for value in _table(values, field, length):
        if value not in range(count):
            raise InputError(
                f'The URDB field "{field}" names period {value!r}; they run from 0 to {count - 1}.'
            )
    return [int(value) for value in values]


def _energy_periods(rate: Record, warnings: list[str]) -> Iterator[Record]:
    structure = _structure(rate, "energyratestructure", warnings)
    fuel = _table(rate.pop("fueladjustmentsmonthly", [0] * 12), "fueladjustmentsmonthly", 12)
    months_by_fuel: dict[float, list[int]] = defaultdict(list)
    for month, adjustment in enumerate(fuel, 1):
        months_by_fuel[_number(adjustment or 0, "fueladjustmentsmonthly")].append(month)
    schedule = _schedule(rate, "energy", len(structure))
    for number, (tiers, hours) in enumerate(zip(structure, schedule, strict=True)):
        units = {str(tier.get("unit") or "kWh").lower() for tier in tiers[:-1]} or {"kwh"}
        if len(units) > 1 or not units <= _TIER_UNITS.keys():
            raise InputError(
                f"Energy period {number} has tiers in {' and '.join(sorted(units))}. "
                f"They can be billed in one of: {', '.join(_TIER_UNITS)}."
            )
        if len({tier.get("sell") for tier in tiers}) > 1:
            warnings.append(f'Energy period {number}: only the first tier\'s "sell" is applied.')
        for adjustment, months in months_by_fuel.items():
            if applies := _in_months(hours, months):
                yield {
                    "name": f"period {number}" + (f", month {months[0]}" if len(months) < 12 else ""),
                    "hours": applies,
                    "price_per_kwh": tiers[0]["price"] + adjustment,
                    "export_price_per_kwh": tiers[0].get("sell"),
                    "tier_unit": _TIER_UNITS[next(iter(units))],
                    "tiers": [
                        {"above": tier["above"], "price_per_kwh": tier["price"] + adjustment}
                        for tier in tiers[1:]
                    ],
                }


def _in_months(hours: list[Record], months: list[int]) -> list[Record]:
    if len(months) == 12:
        return hours
    cut = [part | {"months": [m for m in part.get("months", months) if m in months]} for part in hours]
    return [part for part in cut if part["months"]]


def _demand_charge(name: str, tiers: list[Record], hours: list[Record]) -> Record:
    later = [{"above_kw": tier["above"], "price_per_kw": tier["price"]} for tier in tiers[1:]]
    return {"name": name, "hours": hours, "price_per_kw": tiers[0]["price"], "tiers": later}


def _check_demand_unit(rate: Record, field: str, structure: list[list[Record]], warnings: list[str]) -> None:
    units = {rate.pop(field, None), *(tier.get("unit") for tiers in structure for tier in tiers)}
    for unit in sorted(str(unit) for unit in units if unit and structure):
        if unit.lower() == "kva":
            warnings.append(f'The URDB field "{field}" is kVA, which is not applied: demand is billed in kW.')
        elif unit.lower() != "kw":
            raise InputError(f'The URDB field "{field}" is "{unit}". Demand can be billed only per kW.')


def _flat_demand(rate: Record, warnings: list[str]) -> Iterator[Record]:
    structure = _structure(rate, "flatdemandstructure", warnings)
    _check_demand_unit(rate, "flatdemandunit", structure, warnings)
    given = rate.pop("flatdemandmonths", [0] * 12 if len(structure) == 1 else None)
    if not structure:
        return
    seasons = _period_numbers(given, "flatdemandmonths", 12, len(structure))
    ratchet = _ratchet(rate)
    for number, tiers in enumerate(structure):
        if months := [month for month, season in enumerate(seasons, 1) if season == number]:
            name, hours = (f"flat {number}", [{"months": months}]) if len(months) < 12 else ("flat", [])
            yield _demand_charge(name, tiers, hours) | {"ratchet": ratchet}


def _timed_demand(rate: Record, warnings: list[str]) -> Iterator[Record]:
    structure = _structure(rate, "demandratestructure", warnings)
    _check_demand_unit(rate, "demandrateunit", structure, warnings)
    schedule = _schedule(rate, "demand", len(structure))
    for number, (tiers, hours) in enumerate(zip(structure, schedule, strict=True)):
        if hours and any(tier["price"] for tier in tiers):
            yield _demand_charge(f"period {number}", tiers, hours)


def _ratchet(rate: Record) -> Record | None:
    if rate.get("lookbackpercent"):
        flags = _table(rate.pop("lookbackmonths", [False] * 12), "lookbackmonths", 12)
        return {
            "share": _number(rate.pop("lookbackpercent"), "lookbackpercent"),
            "periods": _number(rate.pop("lookbackrange", 0), "lookbackrange") or 11,
            "months": [month for month, flag in enumerate(flags, 1) if flag] or None,
        }
    shares = rate.get("demandratchetpercentage")
    if isinstance(shares, list) and shares[0] and shares == shares[:1] * 12:
        share = _number(rate.pop("demandratchetpercentage")[0], "demandratchetpercentage")
        return {"share": share / 100 if share > 1 else share}
    return None


def _fixed_charges(rate: Record) -> Record:
    fields: Record = {}
    for amount, units, old, target in (
        ("fixedchargefirstmeter", "fixedchargeunits", "fixedmonthlycharge", "fixed_per_month"),
        ("mincharge", "minchargeunits", "minmonthlycharge", "minimum_per_month"),
    ):
        unit = str(rate.pop(units, "$/month")).lower().rpartition("/")[2]
        if amount not in rate:
            fields[target] = _number(rate.pop(old, 0), old)
        elif unit == "month":
            fields[target] = _number(rate.pop(amount), amount)
            if rate.get(old) == fields[target]:
                del rate[old]
        elif unit == "day" and target == "fixed_per_month":
            fields["fixed_per_day"] = _number(rate.pop(amount), amount)
        elif unit == "day":
            fields[target] = _number(rate.pop(amount), amount) * 365 / 12
        elif unit == "year" and target == "fixed_per_month":
            fields[target] = _number(rate.pop(amount), amount) / 12
    return fields


def _metering(rate: Record, warnings: list[str]) -> Record:
    rule = rate.pop("dgrules", None)
    netted = bool(rate.pop("usenetmetering", False)) or rule == "Net Metering"
    if rule not in (None, "Net Metering", "Net Billing Instantaneous", "Net Billing Hourly"):
        warnings.append(f'The URDB field "dgrules" ({rule}) is not applied: each interval is netted alone.')
    return {"net_metering": netted}

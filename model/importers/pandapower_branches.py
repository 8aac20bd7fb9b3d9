"""pandapower's lines, transformers, impedances and switches."""

import cmath
import math
import re

from .draft import Draft, Record
from .pandapower_tables import Row
from .per_unit import PerUnitBranch, add_branch, add_open_line

_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
# pandapower splits a switch's impedance by this ratio of resistance to reactance.
_SWITCH_DIRECTION = complex(2, 1) / abs(complex(2, 1))


class Branches:
    """Adds branches to a draft. A switch on a branch's end gets a bus of its own between the two."""

    def __init__(self, draft: Draft, buses: dict[int, str], switches: list[Row]) -> None:
        self.draft, self.buses = draft, buses
        self.waiting: dict[tuple[str, int, int], list[Row]] = {}
        for row in switches:
            with draft.reading(row.label):
                if row["et"] != "b":
                    end = (_SWITCHED_TABLES[row["et"]], row["element"], row["bus"])
                    self.waiting.setdefault(end, []).append(row)
                elif row["bus"] in buses and row["element"] in buses:
                    self._switch(row, buses[row["bus"]], buses[row["element"]], row.get("z_ohm", 0))
                else:
                    draft.skip(row.label, "is at a bus that is out of service")

    def finish(self) -> None:
        """Lists the switches whose branch was not added."""
        for rows in self.waiting.values():
            for row in rows:
                self.draft.skip(row.label, "is on a branch that is out of service")

    def _switch(self, row: Row, from_bus: str, to_bus: str, z_ohm: float) -> None:
        self.draft.add(
            "switches",
            row.name,
            from_bus=from_bus,
            to_bus=to_bus,
            kind="breaker" if row.get("type") == "CB" else "switch",
            closed=bool(row["closed"]),
            r_ohm=z_ohm * _SWITCH_DIRECTION.real,
            x_ohm=z_ohm * _SWITCH_DIRECTION.imag,
            rated_a=1000 * row.get("in_ka", 0) or None,
        )

    def _terminal(self, row: Row, column: str) -> str:
        bus = self.buses[row[column]]
        for switch in self.waiting.pop((row.table, row.index, row[column]), []):
            fields = {k: v for k, v in self.draft.buses[bus].items() if k != "name"}
            inner = self.draft.add_bus(f"{row.name} at {self.buses[row[column]]}"[:190], **fields)
            self._switch(switch, bus, inner, 0)
            bus = inner
        return bus

    def line(self, row: Row) -> None:
        parallel, length_km = row.get("parallel", 1), row["length_km"]
        allowed = row.get("df", 1) * row.get("max_loading_percent", 100) / 100
        rated_a = 1000 * row.get("max_i_ka", 0) * allowed * parallel or None
        if allowed != 1:
            self.draft.note("A line's rating is max_i_ka times its df and its max_loading_percent.")
        z_ohm = complex(row["r_ohm_per_km"], row["x_ohm_per_km"]) * length_km / parallel
        if not row.get("in_service", True):
            ends = {"from_bus": self.buses[row["from_bus"]], "to_bus": self.buses[row["to_bus"]]}
            add_open_line(self.draft, row.name, z_ohm, bool(row.get("c_nf_per_km")), rated_a=rated_a, **ends)
            return
        ends = {column: self._terminal(row, column) for column in ("from_bus", "to_bus")}
        if z_ohm == 0:
            self.draft.add("switches", row.name, rated_a=rated_a, **ends)
            return
        values = {
            column: row[column] * (parallel if column.startswith("c") else 1 / parallel)
            for stem in ("r{}_ohm", "x{}_ohm", "c{}_nf")
            for column in (stem.format("") + "_per_km", stem.format("0") + "_per_km")
            if column in row.fields
        }
        if values["r_ohm_per_km"] < 0:
            self.draft.skip(row.label, "its negative resistance is taken as 0")
            values["r_ohm_per_km"] = 0
        values["g_us_per_km"] = row.get("g_us_per_km", 0) * parallel or None
        self.draft.add("lines", row.name, length_km=length_km, rated_a=rated_a, **ends, **values)

    def impedance(self, row: Row) -> None:
        z_pu = complex(row["rft_pu"], row["xft_pu"])
        if z_pu != complex(row.get("rtf_pu", z_pu.real), row.get("xtf_pu", z_pu.imag)):
            self.draft.skip(row.label, "differs by direction; the from-to value is taken for both")
        ends = self.buses[row["from_bus"]], self.buses[row["to_bus"]]
        add_branch(self.draft, PerUnitBranch(row.name, *ends, row["sn_mva"], z_pu))
        for bus, end in zip(ends, "ft", strict=True):
            kva = 1000 * row["sn_mva"] * complex(row.get(f"g{end}_pu", 0), -row.get(f"b{end}_pu", 0))
            self.draft.add_shunt(f"{row.name} shunt", bus, kva.real, kva.imag)

    def trafo(self, row: Row) -> None:
        rated_kva = 1000 * row["sn_mva"]
        windings = self._windings(row, {"lv": row.get("shift_degree", 0)})
        if (allowed := row.get("df", 1) * row.get("max_loading_percent", 100) / 100) not in (0, 1):
            for winding in windings:
                winding["rated_kva"] = allowed * rated_kva * row.get("parallel", 1)
        z_pct = _impedance_pct(row, "")
        if z_pct.real < 0 or z_pct.imag <= 0:
            self._equivalent(row, windings, z_pct)
            return
        self.draft.add(
            "transformers",
            row.name,
            windings=windings,
            rated_kva=rated_kva * row.get("parallel", 1),
            r_pct=z_pct.real,
            x_pct=z_pct.imag,
            **_core(row, rated_kva),
        )

    def _equivalent(self, row: Row, windings: list[Record], z_pct: complex) -> None:
        """A transformer with a negative resistance or reactance, as network equivalents have."""
        ratios = [w["kv"] * _turns(w) / self.draft.buses[w["bus"]]["kv"] for w in windings]
        rated_mva = row["sn_mva"] * row.get("parallel", 1)
        branch = PerUnitBranch(
            row.name,
            windings[0]["bus"],
            windings[1]["bus"],
            rated_mva,
            z_pct / 100 * ratios[1] ** 2,
            ratio=ratios[0] / ratios[1],
            lag_deg=windings[1]["lag_deg"],
            rated_mva=rated_mva,
        )
        add_branch(self.draft, branch)
        self.draft.skip(row.label, "has a negative impedance, and keeps only that and its present ratio")

    def trafo3w(self, row: Row) -> None:
        mva = {side: row[f"sn_{side}_mva"] for side in ("hv", "mv", "lv")}
        lags = {side: row.get(f"shift_{side}_degree", 0) for side in ("mv", "lv")}
        windings = self._windings(row, lags)
        for winding, side in zip(windings[1:], lags, strict=True):
            winding["rated_kva"] = 1000 * mva[side]
        # Each short-circuit voltage is on the smaller rating of its pair.
        impedances = {}
        for pair, side, other in (("", "hv", "mv"), ("23", "mv", "lv"), ("13", "lv", "hv")):
            z_pct = _impedance_pct(row, f"_{side}") * mva["hv"] / min(mva[side], mva[other])
            impedances |= {f"r{pair}_pct": z_pct.real, f"x{pair}_pct": z_pct.imag}
        if row.get("tap_at_star_point") and row.get("tap_pos", 0) != row.get("tap_neutral", 0):
            self.draft.skip(row.label, "its tap at the star point is taken as one at the terminals")
        rated_kva = 1000 * mva["hv"]
        fields = impedances | _core(row, rated_kva)
        self.draft.add("transformers", row.name, windings=windings, rated_kva=rated_kva, **fields)

    def _windings(self, row: Row, lags: dict[str, float]) -> list[Record]:
        letters = re.findall(r"YN|ZN|[YDZ]", str(row.get("vector_group", "")).upper())
        if len(letters) != len(lags) + 1:
            turned = [round(lag) % 60 == 30 for lag in lags.values()]
            letters = ["D", *("YN" if odd else "D" for odd in turned)] if any(turned) else ["YN"] * 3
            self.draft.note(
                "Without a vector group, a transformer is YNyn, or Dyn if its shift calls for it."
            )
        if any(letter not in ("YN", "D") for letter in letters):
            self.draft.skip(row.label, "its zigzag or ungrounded star winding is taken as a grounded star")
        windings = {
            side: {
                "bus": self._terminal(row, f"{side}_bus"),
                "kv": row[f"vn_{side}_kv"],
                "connection": "delta" if letter == "D" else "wye",
            }
            for side, letter in zip(["hv", *lags], letters, strict=False)
        }
        for prefix in ("tap", "tap2"):
            if (side := row.get(f"{prefix}_side")) in windings:
                turn_deg = self._tap(row, prefix, windings[side])
                lags = {s: lag + turn_deg * ((side == "hv") - (side == s)) for s, lag in lags.items()}
        for side, lag in lags.items():
            windings[side]["lag_deg"] = math.fmod(lag, 360)
        return list(windings.values())

    def _tap(self, row: Row, prefix: str, winding: Record) -> float:
        """Sets the winding's tap, and returns the angle by which that advances its voltage."""
        neutral = row.get(f"{prefix}_neutral", 0)
        step = row.get(f"{prefix}_pos", neutral) - neutral
        step_pct, step_deg = row.get(f"{prefix}_step_percent", 0), row.get(f"{prefix}_step_degree", 0)
        shifter = row.get(f"{prefix}_phase_shifter")
        kind = row.get(f"{prefix}_changer_type", {True: "Ideal", False: "Ratio", None: None}[shifter])
        if row.get("tap_dependency_table") or row.get("tap_dependent_impedance") or kind == "Tabular":
            self.draft.skip(row.label, "its table of ratios and impedances by tap is left out")
        if kind is None:
            if step:
                self.draft.skip(row.label, "its tap has no tap_changer_type, so pandapower ignores it too")
            return 0
        low, high = (row.get(f"{prefix}_{end}", neutral + step) - neutral for end in ("min", "max"))
        in_steps = all(float(n).is_integer() for n in (step, low, high)) and low <= step <= high
        if kind != "Ideal" and step_pct and not step_deg and in_steps and prefix == "tap":
            sign = 1 if step_pct > 0 else -1
            winding["tap_changer"] = {
                "step_pct": abs(step_pct),
                "step": int(sign * step),
                "min_step": int(min(sign * low, sign * high)),
                "max_step": int(max(sign * low, sign * high)),
            }
            return 0
        if low != high:
            self.draft.skip(row.label, f"its {prefix} changer is fixed at its present position")
        if kind == "Ideal":
            return step * step_deg or math.degrees(2 * math.asin(step * step_pct / 200))
        ratio = 1 + step * step_pct / 100 * cmath.rect(1, math.radians(step_deg))
        winding["tap_pu"] = winding.get("tap_pu", 1) * abs(ratio)
        return math.degrees(cmath.phase(ratio))


def _turns(winding: Record) -> float:
    changer = winding.get("tap_changer", {"step": 0, "step_pct": 0})
    return winding.get("tap_pu", 1) * (1 + changer["step"] * changer["step_pct"] / 100)


def _impedance_pct(row: Row, side: str) -> complex:
    z_pct, r_pct = row[f"vk{side}_percent"], row[f"vkr{side}_percent"]
    return complex(r_pct, math.copysign(math.sqrt(z_pct**2 - r_pct**2), z_pct))


def _core(row: Row, rated_kva: float) -> Record:
    loss_pct = 100 * row.get("pfe_kw", 0) / rated_kva
    magnetizing_pct = math.sqrt(max(row.get("i0_percent", 0) ** 2 - loss_pct**2, 0))
    return {"no_load_loss_pct": loss_pct, "magnetizing_pct": magnetizing_pct}

"""Where each reading is taken in a circuit, as an equation in the estimator's state."""

from collections import defaultdict

import numpy as np

from ...schemas.errors import InputError
from ...schemas.network import Grid
from ...schemas.series import SITE
from ..flow.stamps import BALANCED, TURN, is_phase
from .equations import Equation, Term, angle_of
from .measurements import Measurement
from .response import Form, Response


def _times(form: Form, factor: complex) -> Form:
    return {row: weight * factor for row, weight in form.items()}


class Sensors:
    """Turns measurements into equations."""

    def __init__(self, response: Response) -> None:
        self.response = response
        circuit = self.circuit = response.circuit
        self.injections = {unit.name: number for number, unit in enumerate(circuit.injections)}
        self.branches = {name: number for number, name in enumerate(circuit.branches)}
        self.legs: defaultdict[int, list[int]] = defaultdict(list)
        for leg, owner in enumerate(circuit.legs.owner[: response.legs].tolist()):
            self.legs[owner].append(leg)

    def equation(self, m: Measurement) -> Equation:
        """Raises InputError if the circuit has no such place."""
        if m.quantity in ("voltage_v", "voltage_angle_deg"):
            forms = self._voltages(m)
        else:
            pairs = self._conductors(m)
            if m.quantity in ("power_kw", "reactive_kvar"):
                weight = 1 if m.quantity == "power_kw" else -1j
                weight /= 3 if self.circuit.balanced and m.phase else 1
                return Equation(m.name, [Term(weight, v, i) for _, v, i in pairs], m.value, m.error)
            forms = [_times(i, amps) for amps, _, i in pairs if amps]
        if m.is_angle:
            return Equation(m.name, angle_of(forms[0]), m.value, m.error, is_angle=True)
        return Equation(m.name, [Term(1 / len(forms), form) for form in forms], abs(m.value), m.error)

    def _refuse(self, m: Measurement, why: str) -> InputError:
        return InputError(f'measurement "{m.name}": {why}.')

    def _bus(self, m: Measurement) -> str:
        """The bus of a reading: the one that it names, or else its element's first."""
        circuit = self.circuit
        if m.element in circuit.buses and m.quantity.startswith("voltage"):
            return m.bus or m.element
        if m.element in circuit.stamps:
            buses = [bus for bus, _ in circuit.stamps[m.element].terminals]
        elif m.element in self.injections:
            buses = [circuit.injections[self.injections[m.element]].bus or SITE]
        else:
            buses = [source.element.bus or SITE for source in circuit.sources if source.name == m.element]
        if not buses:
            raise self._refuse(m, f'"{m.element}" is not a branch, an injection or a connected grid')
        if m.bus is not None and m.bus not in buses:
            raise self._refuse(m, f'"{m.element}" does not touch bus "{m.bus}"')
        return m.bus or buses[0]

    def _voltages(self, m: Measurement) -> list[Form]:
        circuit, bus = self.circuit, self._bus(m)

        def volts(phase: str) -> Form:
            node = circuit.index.get((bus, BALANCED if circuit.balanced else phase[0]))
            if node is None:
                raise self._refuse(m, f'bus "{bus}" has no phase {phase[0]}')
            base = float(circuit.base_v[node])
            form: Form = {node: base * (TURN[phase[0]] if circuit.balanced else 1)}
            if len(phase) == 2:
                for other, weight in volts(phase[1]).items():
                    form[other] = form.get(other, 0) - weight
            return form

        def as_metered(phase: str) -> Form:
            neutral = circuit.index.get((bus, "n"))
            to_neutral = {neutral: -float(circuit.base_v[neutral])} if neutral and len(phase) == 1 else {}
            return volts(phase) | to_neutral

        phases = "".join(p for p in "abc" if circuit.balanced or (bus, p) in circuit.index)
        if m.element in self.injections and m.element not in circuit.buses:
            phases = circuit.injections[self.injections[m.element]].phases
        if m.phase or m.is_angle:
            return [as_metered(m.phase or phases[0])]
        nominal = circuit.buses[bus]
        if len(phases) > 1 and abs(m.value) > 500 * (nominal.kv + nominal.phase_kv):
            return [volts(pair) for pair in (["ab", "bc", "ca"] if len(phases) == 3 else [phases])]
        return [as_metered(phase) for phase in phases]

    def _conductors(self, m: Measurement) -> list[tuple[complex, Form, Form]]:
        """For each conductor: what turns its current into amperes (0 for a neutral), its voltage and current."""
        circuit, bus = self.circuit, self._bus(m)
        if m.phase and len(m.phase) == 2:
            return [self._delta_leg(m, bus)]
        pairs = []
        for node, current in self._currents(m.element, bus).items():
            terminal = circuit.terminals[node]
            if m.phase is None or terminal[1] in (m.phase, BALANCED):
                amps = 1000 / circuit.base_v[node] * (TURN[m.phase or "a"] / 3 if circuit.balanced else 1)
                pairs.append((amps * is_phase(terminal), {node: 1 + 0j}, current))
        if not pairs:
            raise self._refuse(m, f'"{m.element}" has no phase {m.phase} at bus "{bus}"')
        return pairs

    def _delta_leg(self, m: Measurement, bus: str) -> tuple[complex, Form, Form]:
        circuit, response = self.circuit, self.response
        number = self.injections.get(m.element)
        ends = [circuit.index.get((bus, phase), -1) for phase in m.phase or ""]
        if number is not None and -1 not in ends and circuit.injections[number].connection == "delta":
            for leg in self.legs[number]:
                if sorted(nodes := circuit.legs.nodes[leg].tolist()) == sorted(ends):
                    amps = (
                        (1 if nodes == ends else -1) * 1000 * circuit.legs.gain[leg] / circuit.base_v[ends[0]]
                    )
                    return amps, response.leg_voltage(leg), {response.state_row + leg: 1}
            if not circuit.fed[ends].all():
                return 1, {}, {}
        raise self._refuse(m, f'"{m.element}" has no delta leg {m.phase} in the model')

    def _currents(self, element: str, bus: str) -> dict[int, Form]:
        """The current into an element at each of its nodes on a bus, in the circuit's units."""
        circuit, response = self.circuit, self.response
        for source, first in zip(circuit.sources, response.first_emf, strict=False):
            if source.name == element:
                sign = 1 if isinstance(source.element, Grid) else -1
                return {int(n): {response.supply_row + first + k: sign} for k, n in enumerate(source.nodes)}
        if element in self.branches:
            first = int(circuit.ports.first[self.branches[element]])
            return {
                circuit.index[terminal]: {response.port_row + first + k: 1}
                for k, terminal in enumerate(circuit.stamps[element].terminals)
                if terminal[0] == bus
            }
        if element in circuit.stamps:
            stamp = circuit.stamps[element]
            nodes = [circuit.index[terminal] for terminal in stamp.terminals]
            kva = (
                stamp.admittance
                * np.outer(*[circuit.base_v[nodes]] * 2)
                * (3 if circuit.balanced else 1)
                / 1000
            )
            return {node: dict(zip(nodes, row, strict=True)) for node, row in zip(nodes, kva, strict=True)}
        number = self.injections[element]
        phases = BALANCED if circuit.balanced else circuit.injections[number].phases
        currents: dict[int, Form] = {circuit.index[bus, phase]: {} for phase in phases}
        for leg in self.legs[number]:
            for node, gain in response.leg_voltage(leg).items():
                currents.setdefault(node, {})[response.state_row + leg] = gain
        return currents

"""The IEEE 123-node feeder run by OpenDSS, with meters that read OpenDSS's own results."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import opendssdirect

from gridtwin.model.estimation.measurements import Measurement
from gridtwin.model.importers import load_network

PUBLISHED_TAPS = {"1a": 7, "2a": -1, "3a": 0, "3c": -1, "4a": 8, "4b": 1, "4c": 5}
SWITCHES = {f"sw{number}": number < 7 for number in range(1, 9)}
FEEDER_METERS = ["l115", "l13", "l58", "l116", "l117"]
PHASOR_UNITS = {"l115": "149", "l13": "13", "l58": "57", "l116": "152", "l117": "160r", "l118": "197"}


class Feeder:
    """The published feeder, with its two tie switches joined to the buses that they would feed."""

    def __init__(self, shared: Path, folder: Path):
        lines = [f'Redirect "{shared / "data/networks/123Bus/IEEE123Master.dss"}"']
        lines += ["Edit Line.Sw7 bus2=300", "Edit Line.Sw8 bus2=94.1", "Open Line.Sw7 1", "Open Line.Sw8 1"]
        lines += [
            f"Transformer.reg{name}.taps=[1 {1 + 0.00625 * step}]" for name, step in PUBLISHED_TAPS.items()
        ]
        lines += ["Set controlmode=off tolerance=1e-9 maxiterations=100"]
        (folder / "feeder.dss").write_text("\n".join(lines))
        self.network = load_network(folder / "feeder.dss")
        self.dss = opendssdirect.NewContext()
        self.dss.Basic.AllowChangeDir(False)
        self.dss.Text.Command(f'Redirect "{folder / "feeder.dss"}"')
        self.rated = {load.Name(): (load.kW(), load.kvar()) for load in self.dss.Loads}

    def operate(self, random, changed=(), load_level=None):
        """Solves with each load 30 % about its rating, the source within 2 %, and some switches changed."""
        dss, level = self.dss, load_level or random.uniform(0.8, 1.1)
        for name, (kw, kvar) in self.rated.items():
            scale = level * max(0.1, random.normal(1, 0.3))
            dss.Loads.Name(name)
            dss.Loads.kW(kw * scale)
            dss.Loads.kvar(kvar * scale * random.normal(1, 0.1))
        dss.Text.Command(f"Vsource.source.pu={random.uniform(0.98, 1.02)} angle={random.uniform(-180, 180)}")
        self.switch(changed)

    def switch(self, changed):
        for name, closed in SWITCHES.items():
            self.dss.Text.Command(f"{'Close' if closed != (name in changed) else 'Open'} Line.{name} 1")
        self.dss.Solution.Solve()
        assert self.dss.Solution.Converged()

    def v_pu(self):
        return dict(zip(self.dss.Circuit.AllNodeNames(), self.dss.Circuit.AllBusMagPu(), strict=True))

    def terminal(self, element, end=0):
        """The phases at one end of an element, with their volts and the amperes into it."""
        self.dss.Circuit.SetActiveElement(element)
        active = self.dss.CktElement
        own = np.arange(active.NumConductors()) + end * active.NumConductors()
        own = own[np.array(active.NodeOrder())[own] > 0]
        volts, amps = (
            np.array(values).view(complex)[own] for values in (active.Voltages(), active.Currents())
        )
        return "".join("abc"[active.NodeOrder()[n] - 1] for n in own), volts, amps

    def meters(self, *, loads=True, feeders=True, phasors=False, noise=0.01):
        """Exact readings, each with a standard error of `noise` times its size."""
        found = []

        def read(element, quantity, value, floor, phase=None):
            name = ".".join(filter(None, [element, quantity, phase]))
            found.append(Measurement(name, element, quantity, value, noise * max(abs(value), floor), phase))

        def angle(element, quantity, phasor, phase):
            name, value = f"{element}.{quantity}.{phase}", np.angle(phasor, deg=True)
            found.append(Measurement(name, element, quantity, value, np.degrees(noise), phase))

        for phase, v, _ in zip(*self.terminal("Vsource.source"), strict=True):
            read("150", "voltage_v", abs(v), 240, phase)
        for name in self.rated if loads else ():
            phases, volts, amps = self.terminal(f"Load.{name}")
            kva = volts @ amps.conj() / 1000
            read(name, "power_kw", kva.real, 1)
            read(name, "reactive_kvar", kva.imag, 1)
            for phase, v in zip(phases, volts, strict=True):
                read(name, "voltage_v", abs(v), 240, phase)
        for name in FEEDER_METERS if feeders else ():
            for phase, v, i in zip(*self.terminal(f"Line.{name}"), strict=True):
                read(name, "power_kw", (v * i.conj()).real / 1000, 10, phase)
                read(name, "reactive_kvar", (v * i.conj()).imag / 1000, 10, phase)
                if not phasors:
                    read(name, "voltage_v", abs(v), 240, phase)
        for name in PHASOR_UNITS if phasors else ():
            for phase, v, i in zip(*self.terminal(f"Line.{name}"), strict=True):
                read(name, "voltage_v", abs(v), 240, phase)
                read(name, "current_a", abs(i), 5, phase)
                if abs(v) > 240:
                    angle(name, "voltage_angle_deg", v, phase)
                if abs(i) > 5:
                    angle(name, "current_angle_deg", i, phase)
        return found

    def line_phasors(self, lines, random, snapshots):
        """For each line, snapshots by phases of volts at each end and of amperes into the first."""
        rows = {line: [] for line in lines}
        for _ in range(snapshots):
            self.operate(random, load_level=random.uniform(0.3, 1.2))
            for line in lines:
                (_, sending, amps), (_, receiving, _) = (self.terminal(f"Line.{line}", end) for end in (0, 1))
                rows[line].append([sending, receiving, amps])
        return {line: np.array(values).transpose(1, 0, 2) for line, values in rows.items()}

    def impedance(self, line):
        """The line's series impedance and shunt admittance, from OpenDSS's own matrix."""
        self.dss.Circuit.SetActiveElement(f"Line.{line}")
        size = self.dss.CktElement.NumConductors()
        y = np.array(self.dss.CktElement.YPrim()).view(complex).reshape(2 * size, 2 * size)
        return np.linalg.inv(-y[:size, size:]), 2 * (y[:size, :size] + y[:size, size:])


def noisy(measurements, random):
    return [replace(m, value=m.value + m.error * random.normal()) for m in measurements]


def noisy_phasors(values, random, noise=0.01):
    return (
        values
        * (1 + noise * random.normal(size=values.shape))
        * np.exp(1j * noise * random.normal(size=values.shape))
    )


def worst_error(estimate, truth):
    return np.nanmax(abs(estimate.flow.v_pu[0] - [truth[node] for node in estimate.flow.nodes]))

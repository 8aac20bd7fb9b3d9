"""Transformers and regulators as OpenDSS transformers, with their tap controls."""

from typing import Any

from ...schemas.transformers import Regulator, TapControl, TapRange, Transformer, Winding
from ..flow.stamps import lag_deg, turns_pu
from .opendss_script import Script

_RELAY_V = 120
_CT_A = 100.0


def _tap_range(taps: TapRange, fixed_pu: float = 1.0) -> dict[str, Any]:
    lowest, highest = (fixed_pu * (1 + step * taps.step_pct / 100) for step in (taps.min_step, taps.max_step))
    return {"mintap": lowest, "maxtap": highest, "numtaps": taps.max_step - taps.min_step}


def _add_control(
    script: Script, name: str, control: TapControl, phases: str, rated_v: float, winding: int, tapped: int
) -> None:
    if control.bus:
        rated_v = 1000 * script.circuit.buses[control.bus].phase_kv
    ratio = rated_v / _RELAY_V
    script.new(
        "RegControl",
        name,
        transformer=script.name(name),
        winding=winding,
        tapwinding=tapped,
        vreg=_RELAY_V * control.v_pu,
        band=_RELAY_V * control.band_pu,
        ptratio=ratio,
        ctprim=_CT_A,
        r=control.r_ohm * _CT_A / ratio,
        x=control.x_ohm * _CT_A / ratio,
        ptphase=max(phases.find(control.phase or phases[0]), 0) + 1,
        bus=control.bus and script.bus(control.bus, phases),
        enabled=control.automatic,
    )


def _turns_of_phases(transformer: Transformer) -> tuple[str, list[int], list[float]]:
    """`leadlag`, and for each winding how far to roll its phases and the lag that this still misses.

    OpenDSS shifts a delta by 30 degrees either way, and rolling the phases adds 120.
    """
    first, second, *_ = windings = transformer.windings
    if first.coils < 3:
        return "lag", [0] * len(windings), [0.0] * len(windings)
    higher = first if first.kv >= second.kv else second
    usual = 1 if first.connection == second.connection or higher.connection == "wye" else -1
    options = []
    for word, direction in (("lag", usual), ("lead", -usual))[: 1 + (first.connection != second.connection)]:
        natural = [
            30 * direction * ((w.connection == "delta") - (first.connection == "delta")) for w in windings
        ]
        rest = [lag_deg(transformer, w) - given for w, given in zip(windings, natural, strict=True)]
        rolls = [round(angle / 120) for angle in rest]
        options.append((word, rolls, [angle - 120 * roll for angle, roll in zip(rest, rolls, strict=True)]))
    return min(options, key=lambda option: sum(map(abs, option[2])))


def _terminals(script: Script, winding: Winding, roll: int, flipped: bool) -> dict[str, Any]:
    split = -roll % len(winding.phases)
    nodes: list[str | int] = list(winding.phases[split:] + winding.phases[:split])
    earthed = winding.neutral == "grounded" and bool(winding.neutral_r_ohm or winding.neutral_x_ohm)
    if winding.connection == "wye":
        nodes.append(script.star(winding.bus, "floating" if earthed else winding.neutral))
    properties = {"bus": script.bus(winding.bus, nodes[::-1] if flipped and winding.coils == 1 else nodes)}
    earthing = {"rneut": winding.neutral_r_ohm or 0.0, "xneut": winding.neutral_x_ohm} if earthed else {}
    return properties | {"conn": winding.connection, "kv": winding.kv} | earthing


def add_transformer(script: Script, t: Transformer) -> None:
    """Adds a transformer. A center-tapped one has three windings, by Kersting's interlaced design."""
    leadlag, rolls, missed = _turns_of_phases(t)
    first, second, *_ = t.windings
    if any(abs(angle) > 1e-9 for angle in missed) or (first.coils == 2 and second.reversed != first.reversed):
        script.skip(
            t.name, "OpenDSS's windings cannot give its phase shift, so it has the nearest that they can"
        )
    if any(winding.rated_kva not in (None, t.rated_kva) for winding in t.windings):
        script.skip(t.name, "every winding gets the transformer's rating")
    x_pct = {"xhl": t.x_pct, "xht": t.x13_pct, "xlt": t.x23_pct}
    r_pct = [t.r_pct / 2] * 2
    if second.connection == "center_tapped":
        x_pct = {"xhl": 1.2 * t.x_pct, "xht": 1.2 * t.x_pct, "xlt": 0.8 * t.x_pct}
        r_pct, star = [t.r_pct / 2, t.r_pct, t.r_pct], script.star(second.bus, second.neutral)
        one, other = second.phases[:: -1 if second.reversed != first.reversed else 1]
        halves = [
            {"bus": script.bus(second.bus, n), "kv": second.kv / 2} for n in ((one, star), (star, other))
        ]
        windings, terminals = [first, second, second], [_terminals(script, first, 0, False), *halves]
    else:
        windings = t.windings
        terminals = [
            _terminals(script, w, roll, w.reversed != first.reversed)
            for w, roll in zip(windings, rolls, strict=True)
        ]
        if len(windings) == 3:
            half_sum = (t.r_pct + (t.r13_pct or 0) + (t.r23_pct or 0)) / 2
            r_pct = [half_sum - opposite for opposite in (t.r23_pct or 0, t.r13_pct or 0, t.r_pct)]
    script.new(
        "Transformer",
        t.name,
        phases=first.coils,
        windings=len(windings),
        leadlag=leadlag,
        **x_pct,
        pct_noloadloss=t.no_load_loss_pct,
        pct_imag=t.magnetizing_pct,
        ppm=t.grounding_ppm,
    )
    for number, (winding, terminal) in enumerate(zip(windings, terminals, strict=True)):
        limits = _tap_range(winding.tap_changer, winding.tap_pu) if winding.tap_changer else {}
        script.command(
            "~",
            wdg=number + 1,
            **terminal,
            kva=t.rated_kva,
            pct_r=r_pct[number],
            **limits,
            tap=turns_pu(winding),
        )
    script.command("~", normhkva=t.rated_kva)
    for number, winding in enumerate(t.windings):
        if winding.tap_changer and (control := winding.tap_changer.control):
            watched = max(number, 1)
            rated_v = 1000 * t.windings[watched].coil_kv / (2 if second.connection == "center_tapped" else 1)
            _add_control(
                script, t.name, control, t.windings[watched].phases, rated_v, watched + 1, number + 1
            )


def add_regulator(script: Script, bank: Regulator) -> None:
    """Adds a ganged bank as one transformer, and any other as one for each unit."""
    bus, steps = script.circuit.buses[bank.from_bus], script.circuit.taps[bank.name]
    controls: list[TapControl | None] = [*bank.controls] if bank.controls else [None]
    if bank.connection == "delta":
        script.skip(bank.name, "OpenDSS has no closed-delta regulator, so it is a wye bank at the same steps")
    if bank.connection == "open_delta":
        first, common, last = bank.phases
        units, kv = [first + common, last + common], bus.kv
        ends = {f"bus{n}": script.bus(end, common) for n, end in enumerate((bank.from_bus, bank.to_bus), 1)}
        ohms = 1e-7 * bus.kv**2
        script.new(
            "Line",
            f"{bank.name} common",
            phases=1,
            **ends,
            r1=ohms,
            r0=ohms,
            x1=0,
            x0=0,
            c1=0,
            c0=0,
            length=1,
        )
    elif len(bank.phases) == 3 and len(set(steps)) == 1 and len(controls) == 1:
        units, kv = [bank.phases], bus.kv
    else:
        units, kv = list(bank.phases), bus.phase_kv
    if len(controls) < len(units) and bank.controls:
        script.skip(bank.name, "its one control becomes one for each unit")
    for number, phases in enumerate(units):
        name, tap = (
            bank.name if len(units) == 1 else f"{bank.name} {phases[0]}",
            1 + steps[number] * bank.step_pct / 100,
        )
        kva = bank.rated_kva * (1 if len(phases) == 3 else kv / bus.phase_kv / len(bank.phases))
        # Our impedance is in ohms of the line at any tap; OpenDSS refers it to the tapped winding.
        scale = (bus.phase_kv / kv if len(phases) == 2 else 1) / tap**2
        script.new(
            "Transformer",
            name,
            phases=3 if len(phases) == 3 else 1,
            windings=2,
            buses=[script.bus(end, phases) for end in (bank.from_bus, bank.to_bus)],
            conns=["delta" if len(phases) == 2 else "wye"] * 2,
            kvs=[kv, kv],
            kvas=[kva, kva],
            xhl=bank.x_pct * scale,
            pct_loadloss=bank.r_pct * scale,
            ppm=0,
            normhkva=kva,
            wdg=2,
            **_tap_range(bank),
            tap=tap,
        )
        if control := controls[number % len(controls)]:
            _add_control(
                script, name, control, phases, 1000 * (kv if len(phases) < 3 else bus.phase_kv), 2, 2
            )

"""OpenDSS transformers, with their RegControls."""

from ..draft import Record
from .element import GROUND, SOLID_OHM, Element, Import, Unsupported, connection_of, legs_of, tidy


def add_transformer(state: Import, transformer: Element) -> None:
    """A transformer of two or three windings, at the taps that OpenDSS reached."""
    count = len(transformer.buses)
    if count > 3:
        raise Unsupported("it has more than three windings")
    windings = [_winding(state, transformer, number) for number in range(count)]
    if transformer.phases == 3:
        _set_lags(transformer, windings)
    _add_tap_changer(state, transformer, windings)
    kva, r = transformer.numbers("kvas"), transformer.numbers("%rs")
    x = transformer.numbers("xscarray")
    fields = {"r_pct": tidy(r[0] + r[1]), "x_pct": tidy(x[0])}
    if count == 3:
        fields |= {
            "r13_pct": tidy(r[0] + r[2]),
            "x13_pct": tidy(x[1]),
            "r23_pct": tidy(r[1] + r[2]),
            "x23_pct": tidy(x[2]),
        }
    for number, winding in enumerate(windings):
        opened = dict(
            zip(
                state.letters(winding["bus"], transformer.nodes[number]),
                transformer.opened[number],
                strict=True,
            )
        )
        wires = winding["phases"] + "n" * (winding.get("neutral") == "wire")
        winding["bus"] = state.behind_switch(transformer, number, wires, [opened[wire] for wire in wires])
        if kva[number] != kva[0]:
            winding["rated_kva"] = kva[number]
    state.draft.add(
        "transformers",
        transformer.name,
        windings=windings,
        rated_kva=kva[0],
        no_load_loss_pct=transformer.number("%noloadloss") or None,
        magnetizing_pct=transformer.number("%imag") or None,
        grounding_ppm=tidy(transformer.number("ppm_antifloat")),
        **fields,
    )


def _select(transformer: Element, number: int) -> None:
    transformer.dss.Transformers.Name(transformer.label.partition(".")[2])
    transformer.dss.Transformers.Wdg(number + 1)


def _winding(state: Import, transformer: Element, number: int) -> Record:
    _select(transformer, number)
    read, bus, phases = state.dss.Transformers, transformer.buses[number], transformer.phases
    letters, delta = state.letters(bus, transformer.nodes[number]), read.IsDelta()
    legs = legs_of(letters[:3] if delta and phases == 3 else letters, phases, delta)
    wiring = connection_of(legs)
    if wiring is None:
        raise Unsupported(f"winding {number + 1} is on nodes that make neither a wye nor a delta")
    winding: Record = {"bus": bus, "kv": read.kV(), **wiring}
    if legs[0][0] in (GROUND, "n"):
        winding["reversed"] = True
    if read.Tap() != 1:
        winding["tap_pu"] = tidy(read.Tap())
    if number and not delta and "connection" in wiring and (ppm := transformer.number("ppm_antifloat")):
        # OpenDSS ties a star point to ground twice as tightly, which shows on an ungrounded secondary.
        x_ohm = 2e9 * winding["kv"] ** 2 / ppm / transformer.numbers("kvas")[0]
        state.draft.add(
            "reactors", f"{transformer.name}_stray", bus=bus, phases=legs[0][1], x_ohm=tidy(x_ohm)
        )
    if not delta and legs[0][1] == "n" and read.Rneut() >= 0:
        winding |= {"neutral_r_ohm": read.Rneut() or SOLID_OHM, "neutral_x_ohm": read.Xneut()}
    return winding


def _set_lags(transformer: Element, windings: list[Record]) -> None:
    """OpenDSS turns all its delta windings one way, chosen by the first two windings and `LeadLag`."""
    delta = [winding.get("connection") == "delta" for winding in windings]
    lead = 30
    if delta[0] != delta[1]:
        high_is_delta = delta[0 if windings[0]["kv"] >= windings[1]["kv"] else 1]
        lead = 30 if high_is_delta == (transformer.text("leadlag") in ("lead", "euro")) else -30
    for winding, is_delta in zip(windings[1:], delta[1:], strict=True):
        if is_delta != delta[0]:
            winding["lag_deg"] = lead * (is_delta - delta[0])


def _add_tap_changer(state: Import, transformer: Element, windings: list[Record]) -> None:
    short = transformer.label.partition(".")[2]
    controls = [control for control in state.of_kind("regcontrol") if control.text("transformer") == short]
    for control in controls[1:]:
        state.draft.skip(control.label, "its transformer has another RegControl")
    tapped = int(controls[0].number("tapwinding")) if controls else state.tapped.get(short)
    if tapped is None:
        return
    _select(transformer, tapped - 1)
    read, winding = state.dss.Transformers, windings[tapped - 1]
    size = (read.MaxTap() - read.MinTap()) / read.NumTaps()
    step, lowest, highest = (round((tap - 1) / size) for tap in (read.Tap(), read.MinTap(), read.MaxTap()))
    winding["tap_pu"] = tidy(read.Tap() / (1 + step * size))
    changer: Record = {
        "step": step,
        "step_pct": tidy(100 * size),
        "min_step": min(lowest, step),
        "max_step": max(highest, step),
    }
    winding["tap_changer"] = changer
    if controls:
        try:
            changer["control"] = _tap_control(state, controls[0], transformer, windings, tapped)
        except Unsupported as reason:
            state.draft.skip(controls[0].label, f"{reason}; the tap that it reached is kept")


def _tap_control(
    state: Import, control: Element, transformer: Element, windings: list[Record], tapped: int
) -> Record:
    regulated, phase = int(control.number("winding")), control.text("ptphase")
    if regulated != max(tapped, 2):
        raise Unsupported("it regulates a winding that our tap control cannot watch")
    if not phase.isdigit():
        raise Unsupported("it watches the highest or lowest phase")
    winding, remote = windings[regulated - 1], control.text("bus").partition(".")[0]
    is_delta, ratio = (
        winding.get("connection") == "delta",
        control.number("remoteptratio" if remote else "ptratio"),
    )
    if remote and remote not in state.draft.buses:
        raise Unsupported(f"it watches {remote}, which is not a bus")
    if remote:
        rated_kv = state.phase_kv(remote) * (3**0.5 if is_delta else 1)
    else:
        rated_kv = winding["kv"] / (3**0.5 if transformer.phases > 1 and not is_delta else 1)
    left_out = [name for name in ("reversible", "cogen") if control.text(name) == "yes"]
    left_out += [name for name in ("vlimit", "ldc_z") if control.number(name)]
    if left_out:
        state.draft.skip(control.label, f"its setting of {' and '.join(left_out)} is left out")
    fields = {
        "automatic": False,
        "v_pu": tidy(control.number("vreg") * ratio / 1000 / rated_kv),
        "band_pu": tidy(control.number("band") * ratio / 1000 / rated_kv),
        "r_ohm": tidy(control.number("r") * ratio / control.number("ctprim")),
        "x_ohm": tidy(control.number("x") * ratio / control.number("ctprim")),
        "phase": winding["phases"][min(int(phase), transformer.phases) - 1],
    }
    return fields | ({"bus": remote} if remote else {})

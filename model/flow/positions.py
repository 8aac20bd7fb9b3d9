"""The positions of switches, capacitors and taps: as recorded, or as a caller sets them."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...schemas.errors import InputError, NotFoundError, did_you_mean
from ...schemas.network import Network
from ...schemas.transformers import Regulator, TapChanger, TapControl, Transformer, Winding

Taps = Mapping[str, int | Sequence[int]]
"""A transformer's or regulator's name to its tap step, or to one step for each unit of a bank."""


def refuse_unknown(names: Iterable[str], known: Iterable[str], argument: str, kind: str) -> None:
    """Raise an error that lists each of `names` that is not `known`."""
    known = set(known)
    unknown = [str(name) for name in names if name not in known]
    if unknown:
        raise NotFoundError(*(f'{argument}: "{n}" is not {kind}.{did_you_mean(n, known)}' for n in unknown))


def closed_states(network: Network, closed: Mapping[str, bool]) -> dict[str, bool]:
    """Whether each switch and capacitor is closed."""
    states = {element.name: element.closed for element in [*network.switches, *network.capacitors]}
    refuse_unknown(closed, states, "closed", "a switch or a capacitor")
    for name, state in closed.items():
        if state not in (True, False):
            raise InputError(f'closed: "{name}" must be true or false, not {state!r}.')
    return states | {name: bool(state) for name, state in closed.items()}


def tap_changer(transformer: Transformer) -> TapChanger | None:
    """A transformer's one tap changer, if it has any."""
    return next((winding.tap_changer for winding in transformer.windings if winding.tap_changer), None)


def tap_steps(network: Network, taps: Taps) -> dict[str, tuple[int, ...]]:
    """The step of each tap changer, and of each unit of each regulator."""
    changers: dict[str, TapChanger | Regulator] = {
        transformer.name: changer
        for transformer in network.transformers
        if (changer := tap_changer(transformer))
    }
    changers |= {regulator.name: regulator for regulator in network.regulators}
    refuse_unknown(taps, changers, "taps", "a regulator or a transformer with a tap changer")
    steps = {}
    for name, changer in changers.items():
        units, recorded = (
            (changer.units, changer.steps or 0) if isinstance(changer, Regulator) else (1, changer.step)
        )
        wanted = np.ravel(taps.get(name, recorded)).tolist()
        if len(wanted) not in (1, units):
            raise InputError(f'taps: "{name}" has {units} unit(s), but {len(wanted)} steps were given.')
        try:
            for step in wanted:
                changer.check_step(step)
                if step != int(step):
                    raise ValueError(f"tap step {step:g} is not a whole number")
        except (ValueError, TypeError) as error:
            raise InputError(f'taps: "{name}": {error}.') from None
        steps[name] = tuple(int(step) for step in wanted) * (units // len(wanted))
    return steps


def with_taps(network: Network, taps: Mapping[str, int]) -> Network:
    """A copy with these taps fixed and their controls held. `NAME.a` names one unit of a regulator bank."""
    steps = {name: list(found) for name, found in tap_steps(network, {}).items()}
    units = {name: (name, range(len(found))) for name, found in steps.items()}
    for bank in network.regulators:
        phases = bank.phases[::2] if bank.connection == "open_delta" else bank.phases
        units |= {f"{bank.name}.{phase}": (bank.name, range(n, n + 1)) for n, phase in enumerate(phases)}
    folded = {name.casefold(): name for name in units}
    taps = {name if name in units else folded.get(name.casefold(), name): step for name, step in taps.items()}
    refuse_unknown(taps, units, "taps", "a regulator or a transformer with a tap changer")
    for name, step in taps.items():
        for unit in units[name][1]:
            steps[units[name][0]][unit] = step
    tap_steps(network, steps)
    fixed = {(units[name][0], unit) for name in taps for unit in units[name][1]}

    def held(control: TapControl) -> TapControl:
        return control.model_copy(update={"automatic": False})

    def fix_winding(name: str, winding: Winding) -> Winding:
        changer = winding.tap_changer
        if changer is None or (name, 0) not in fixed:
            return winding
        update = {"step": steps[name][0], "control": changer.control and held(changer.control)}
        return winding.model_copy(update={"tap_changer": changer.model_copy(update=update)})

    def fix_bank(bank: Regulator) -> Regulator:
        own = [(bank.name, unit) in fixed for unit in range(bank.units)]
        own = [any(own)] if len(bank.controls) == 1 else own
        controls = [held(control) if own[n] else control for n, control in enumerate(bank.controls)]
        return bank.model_copy(update={"steps": steps[bank.name], "controls": controls})

    transformers = [
        t.model_copy(update={"windings": [fix_winding(t.name, winding) for winding in t.windings]})
        for t in network.transformers
    ]
    return network.model_copy(
        update={"transformers": transformers, "regulators": [*map(fix_bank, network.regulators)]}
    )

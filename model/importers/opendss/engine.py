"""Runs an OpenDSS script in a private engine, with its shell and editor commands off."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any

from ....schemas.errors import InputError
from ...flow.positions import refuse_unknown
from ..draft import Draft, read_bytes

TIME_MODES = ("daily", "yearly", "dutycycle", "time")
TOO_MANY_CONTROL_ROUNDS = 485

_lock = Lock()
_engines: list[Any] = []
"""The one engine, made on first use. OpenDSS never frees an engine, so it is cleared and used again."""


@contextmanager
def running(path: Path) -> Iterator[Any]:
    """An engine that has run the script. Reports that it writes go to a folder that is then deleted."""
    import opendssdirect

    module: Any = opendssdirect
    read_bytes(path)
    quotes = next((pair for pair in ('""', "''", "{}") if not set(pair) & set(str(path.resolve()))), None)
    if quotes is None:
        raise InputError(f"{path}: OpenDSS cannot open a path with these quotation marks. Rename it.")
    with _lock, TemporaryDirectory() as reports:
        module.Basic.AllowChangeDir(False)
        if not _engines:
            _engines.append(module.NewContext())
        dss = _engines[0]
        dss.Basic.AllowDOScmd(False)
        dss.Basic.AllowEditor(False)
        dss.Basic.AllowForms(False)
        try:
            dss.Text.Command("clear")
            dss.Text.Command("set DefaultBaseFrequency=60")
            dss.Basic.DataPath(reports)
            dss.Text.Command(f"redirect {quotes[0]}{path.resolve()}{quotes[1]}")
            if not dss.Basic.NumCircuits():
                raise InputError(
                    f'{path.name}: defines no circuit. Give the master file, with "New Circuit".'
                )
            yield dss
        except module.DSSException as error:
            message = _one_line(error)
            raise InputError(f"{path.name}: OpenDSS stopped: {message}{_case_hint(message)}") from None
        except UnicodeDecodeError:
            raise InputError(f"{path.name}: has a name that is not UTF-8. Save the files as UTF-8.") from None
        finally:
            dss.Basic.ClearAll()


def _one_line(error: Exception) -> str:
    return re.sub(r"\s+", " ", str(error.args[-1])).strip()


def _case_hint(message: str) -> str:
    """Names the file that a script written on Windows misses by letter case alone."""
    missed = re.search(r'(?:not found:|open file) "([^"]+)".*?\[file: "([^"]+)"', message)
    if missed is None:
        return ""
    found = Path(missed[2]).parent
    for part in PureWindowsPath(missed[1]).parts:
        alike = (entry for entry in found.glob("*") if entry.name.lower() == part.lower())
        found = next(alike, found / part)
    if not found.is_file():
        return ""
    return f". The file is {found}: letter case matters here, so spell it that way in the script."


def names_of(dss: Any, kind: str) -> list[str]:
    """The names of every object of a class, disabled ones too."""
    dss.Circuit.SetActiveClass(kind)
    return list(dss.ActiveClass.AllNames()) if dss.ActiveClass.Count() else []


def fix_taps(dss: Any, taps: Mapping[str, int]) -> dict[str, int]:
    """Set taps, named by transformer or by RegControl, and turn their controls off.

    Returns the tapped winding, from 1, of each transformer that was set.
    """
    targets = {name: (name, 2) for name in names_of(dss, "Transformer")}
    controls: dict[str, str] = {}
    for name in names_of(dss, "RegControl"):
        dss.RegControls.Name(name)
        controls[name] = dss.RegControls.Transformer().lower()
        targets[controls[name]] = target = (controls[name], dss.RegControls.TapWinding())
        targets.setdefault(name, target)
    wanted = {re.sub(r"^(transformer|regcontrol)\.", "", name.lower()): step for name, step in taps.items()}
    refuse_unknown(wanted, targets, "taps", "a transformer or a RegControl")
    for name, step in wanted.items():
        transformer, winding = targets[name]
        dss.Transformers.Name(transformer)
        dss.Transformers.Wdg(winding)
        lowest, highest = dss.Transformers.MinTap(), dss.Transformers.MaxTap()
        size = (highest - lowest) / dss.Transformers.NumTaps()
        if not lowest - 1e-9 <= 1 + step * size <= highest + 1e-9:
            span = f"{round((lowest - 1) / size)} to {round((highest - 1) / size)}"
            raise InputError(f'taps: "{name}": tap step {step} is outside {span}.')
        dss.Transformers.Tap(1 + step * size)
        for control in (control for control, moved in controls.items() if moved == transformer):
            dss.RegControls.Name(control)
            dss.RegControls.MaxTapChange(0)
    return dict(targets[name] for name in wanted)


def solve(dss: Any, draft: Draft) -> None:
    """Let the controls settle at the script's own time, then solve closely with them at rest."""
    solution, mode = dss.Solution, dss.Solution.ModeID().lower()
    if mode in TIME_MODES:
        draft.note(f"The script ends in {mode} mode, so powers are those of hour {solution.DblHour():g}.")
    elif mode != "snap":
        draft.note(f"The script ends in {mode} mode. It was solved again as a snapshot.")
        controls = solution.ControlMode()
        dss.Text.Command("set mode=snapshot")
        solution.ControlMode(controls)
    solution.MaxIterations(max(solution.MaxIterations(), 200))
    try:
        solution.SolveSnap()
    except Exception as error:
        if error.args[:1] != (TOO_MANY_CONTROL_ROUNDS,):
            raise
        draft.note("OpenDSS's controls did not settle. Their last positions are taken.")
    solution.Convergence(1e-10)
    solution.SolveNoControl()
    if not solution.Converged():
        solution.Convergence(1e-4)
        solution.SolveNoControl()
    if not solution.Converged():
        draft.note("OpenDSS did not converge on this circuit, so its taps and inverter outputs are doubtful.")

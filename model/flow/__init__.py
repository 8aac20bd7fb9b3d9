"""AC power flow, for balanced and multi-phase networks, and its sensitivities."""

from .assembly import build_circuit
from .result import Flow
from .sensitivity import Sensitivities, sensitivities
from .solve import solve_flow
from .violations import Violation

__all__ = ["Flow", "Sensitivities", "Violation", "build_circuit", "sensitivities", "solve_flow"]

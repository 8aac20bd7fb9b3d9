"""The linear loop: prices move power, and power moves the next prices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from .response import Floats


@dataclass(frozen=True, eq=False)
class Loop:
    """Nodes whose price deviation is an outside signal plus `gain` times earlier power deviations."""

    filters: Floats
    """Nodes by lags: the summed response filters of each node's devices."""
    gain: Floats
    """Nodes by nodes: the rise of the row's price per kWh for each kW more at the column."""
    delay: int = 1
    """The samples from a change of power to the price that reflects it."""

    @classmethod
    def single(cls, response: Floats, gain: float, delay: int = 1) -> "Loop":
        """One node."""
        return cls(response[np.newaxis], np.array([[gain]]), delay)

    def simulate(self, signal: Floats) -> tuple[Floats, Floats]:
        """The deviations of price and of power, samples by nodes, for a signal of that shape."""
        lags = self.filters.shape[1]
        prices = np.zeros((lags - 1 + len(signal), len(self.filters)))
        power = np.zeros((self.delay + len(signal), len(self.filters)))
        newest_last = self.filters[:, ::-1].T
        for n, outside in enumerate(signal):
            prices[n + lags - 1] = outside + self.gain @ power[n]
            power[n + self.delay] = (newest_last * prices[n : n + lags]).sum(axis=0)
        return prices[lags - 1 :], power[self.delay :]

    def transfer(self, z: complex) -> np.ndarray:
        """The matrix from signal to power deviation at a point of the complex plane."""
        response = np.diag(self.filters @ z ** -np.arange(self.filters.shape[1], dtype=float))
        return np.linalg.solve(np.eye(len(response)) - z**-self.delay * response @ self.gain, response)

    @cached_property
    def state_matrix(self) -> Floats:
        """What moves the state on by a sample. The state is each node's recent prices, newest first."""
        nodes, depth = len(self.filters), self._depth
        matrix = np.kron(np.eye(nodes), np.eye(depth, k=-1)).astype(float)
        delayed = np.pad(self.filters, ((0, 0), (self.delay - 1, 0)))
        matrix[::depth] += (self.gain[:, :, np.newaxis] * delayed).reshape(nodes, -1)
        return matrix

    @cached_property
    def spectral_radius(self) -> float:
        """The magnitude of the largest pole."""
        return float(np.abs(np.linalg.eigvals(self.state_matrix)).max())

    @property
    def stable(self) -> bool:
        """Whether every pole lies strictly inside the unit circle."""
        return self.spectral_radius < 1 - 1e-12

    def steady_state(self, step: Floats) -> tuple[Floats, Floats]:
        """Where a stable loop's deviations of price and of power end, after a step at each node."""
        lasting = self.filters.sum(axis=1)
        prices = np.linalg.solve(np.eye(len(step)) - self.gain * lasting, step)
        return prices, lasting * prices

    def ise(self, step: Floats, node: int = 0, response: Floats | None = None) -> float:
        """The integral square error of a node's power after a step, in kW² times samples; infinite if unstable.

        With `response`, it is that of one device at the node. The error is measured from the final value.
        """
        if not self.stable:
            return float("inf")
        depth = self._depth
        output = np.zeros(len(self.state_matrix))
        output[node * depth : node * depth + self.filters.shape[1]] = (
            self.filters[node] if response is None else response
        )
        offset = -np.repeat(self.steady_state(step)[0], depth)
        offset[::depth] += step
        return float(offset @ solve_discrete_lyapunov(self.state_matrix.T, np.outer(output, output)) @ offset)

    @property
    def _depth(self) -> int:
        return self.filters.shape[1] + self.delay - 1

"""Phasor error and time, against an FFT of the same samples.

    python benchmarks/phasors.py

Captures last 1 s at about 2.5 kHz with uneven spacing. The frequency lies within 2 Hz of 50 or 60 Hz, one
harmonic of order 2 to 50 has 10 % of the fundamental, and noise has 0.2 %.
"""

import math
import time

import numpy as np

from gridtwin.ingest.phasors.estimation import estimate_phasors, total_vector_error
from gridtwin.ingest.phasors.waveform import Waveform


def fft_phasor(wave, _nominal_hz):
    """Even samples by interpolation, a Hann window, and the strongest bin of a finely padded FFT."""
    seconds = np.linspace(wave.seconds[0], wave.seconds[-1], len(wave.seconds))
    window = np.hanning(len(seconds))
    spectrum = np.fft.rfft(window * np.interp(seconds, wave.seconds, wave.values), 2**17)
    peak = np.argmax(abs(spectrum))
    hz = peak / 2**17 / (seconds[1] - seconds[0])
    return spectrum[peak] * math.sqrt(2) / window.sum() * np.exp(-2j * np.pi * hz * seconds[0])


def our_phasor(wave, nominal_hz):
    return estimate_phasors({"v": wave}, nominal_hz)["v"].value


def cases():
    chance = np.random.default_rng(0)
    for nominal_hz in (50, 60):
        for off_hz in (-2, -1, -0.03, 0, 0.5, 1.25, 2):
            for order in range(2, 51):
                seconds = np.cumsum(chance.uniform(0.7, 1.3, 2500)) / 2500 - 0.5
                angle = chance.uniform(-math.pi, math.pi)
                phase = math.tau * (nominal_hz + off_hz) * seconds + angle
                wave = math.sqrt(2) * (
                    np.cos(phase) + 0.1 * np.cos(order * phase + chance.uniform(0, math.tau))
                )
                noisy = Waveform(seconds, wave + chance.normal(0, 0.002, 2500))
                yield noisy, nominal_hz, np.exp(1j * angle), order * (nominal_hz + off_hz) < 1250


def main():
    all_cases, taken = list(cases()), []
    resolved = np.array([case[3] for case in all_cases])
    for name, method in (("least squares", our_phasor), ("FFT", fft_phasor)):
        began = time.process_time()
        errors = np.array([total_vector_error(method(wave, hz), truth) for wave, hz, truth, _ in all_cases])
        taken.append((time.process_time() - began) / len(errors))
        print(
            f"{name:14} worst TVE {errors[resolved].max():.3%} with the harmonic under 1.25 kHz, "
            f"{errors[~resolved].max():.3%} above; {1000 * taken[-1]:.1f} ms"
        )
    print(f"{len(all_cases)} captures; time ratio {taken[0] / taken[1]:.1f}")


if __name__ == "__main__":
    main()

"""Phasors from waveforms, and the checks that compare them between meters."""

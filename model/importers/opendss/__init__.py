"""OpenDSS circuits. OpenDSS itself runs the script; we read its elements back."""

from .reader import read_opendss

__all__ = ["read_opendss"]

"""Cleaning: flag what is unusual, replace what is impossible, and fill gaps."""

from .pipeline import clean
from .rules import Rules

__all__ = ["Rules", "clean"]

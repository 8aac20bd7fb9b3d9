"""Readers for each kind of file, and for the layouts that no general rule covers."""

"""Drivers for electronic loads, which discharge a cell."""

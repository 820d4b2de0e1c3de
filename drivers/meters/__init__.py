"""Drivers for scanning meters and for the 1 kHz resistance meter."""

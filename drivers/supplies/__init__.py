"""Drivers for power supplies, which charge a cell."""

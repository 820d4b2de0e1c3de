"""Drivers for temperature chambers."""

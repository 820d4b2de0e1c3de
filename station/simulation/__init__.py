"""Dry runs: a whole station on the virtual clock, with a simulated bench and operator."""

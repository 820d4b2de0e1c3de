"""Drivers for bench instruments. `roles` says what a driver does, and `registry` finds one by model name."""

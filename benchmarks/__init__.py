"""Repeatable measurements. `make bench` runs them all, and `make bench ONLY=dry` some."""

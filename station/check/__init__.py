"""Checks a plan against a bench before it runs: whether it can run, how accurately, and for how long."""

"""Runs one test on one channel, with a step executor for each kind of step."""

"""Simulated battery cyclers: their channels, their protocols, and the other people who use them."""

"""Drivers for battery cyclers, whose channels both charge and discharge, and which other people share."""

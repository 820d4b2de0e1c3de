"""Drivers for source-measure units, which both charge and discharge a cell."""

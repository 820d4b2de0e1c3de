"""The tests of the IEC standards, as generators of steps. Nothing here uses an instrument, clock or file."""

"""Nickel Station runs the IEC tests for sealed nickel cells on bench instruments.

Scripts use `station.api`. Every other module is internal.
"""

"""Holds the version number of the release."""

VERSION = "0.1.0"

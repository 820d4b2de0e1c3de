"""Serves the dashboard: its pages, the JSON API and the Prometheus metrics.

It runs in its own process, reads the database, and sends commands to the station through the database.
"""

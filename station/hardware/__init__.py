"""The connected bench: instrument sessions, channels, chambers, safety limits and locks."""

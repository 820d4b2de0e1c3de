"""The procedures that the standards share. Each takes its figures from an edition."""

"""Decides which test gets which channel and chamber, and when."""

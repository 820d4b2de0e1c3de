"""From a test's record to its verdict. It is pure: it has no clock, no SQL and no instrument."""

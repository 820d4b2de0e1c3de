"""The ways in which a cycle or a test can fail to meet its conditions."""


class CycleVoided(Exception):
    """This cycle cannot count. It is repeated where the test allows, and otherwise the test is invalid."""


class WindowExceeded(CycleVoided):
    """A step came too late after the one before it."""


class TestInvalid(Exception):
    """The test's conditions were not held."""


class RecordMismatch(Exception):
    """The record holds a step that the procedure does not ask for, so neither can be judged by the other."""

"""The ways in which a step can end without a result. None of them says anything of the cell."""


class Interrupted(Exception):
    """The step was cut short. The test goes on from its journal once the channel is sound again."""


class InstrumentOffline(Interrupted):
    """An instrument does not answer, or something else answers for it."""

    def __init__(self, message: str, retry_s: float) -> None:
        super().__init__(message)
        self.retry_s = retry_s


class SensorFault(Interrupted):
    """A sensor gives no reading."""


class CycleVoided(Exception):
    """This cycle cannot count. It is repeated where the test allows, and otherwise the test is invalid."""


class WindowExceeded(CycleVoided):
    """A step came too late after the one before it."""


class TestInvalid(Exception):
    """The test's conditions were not held."""


class Trip(TestInvalid):
    """A safety limit or a fault stopped the channel."""


class CurrentNotHeld(Trip):
    """The current was not held, which in a discharge an exhausted cell can cause."""


class Declined(Exception):
    """The operator would not let the test start."""

"""The seam between a cycle and the equipment: a step executor carries out one kind of step."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from procedures.steps import Step
from station.evaluation.attempt import Attempt
from station.execution.preparation import Preparation
from station.execution.step_monitor import StepMonitor
from station.store.records import StepRecord

S = TypeVar("S", bound=Step, covariant=True)


@dataclass(frozen=True)
class StepOrder(Generic[S]):
    """One step to carry out. Its record is the monitor's, which the executor fills in as it goes."""

    step: S
    position: int
    attempt: Attempt  # with the rest of the cycle, for equipment that runs on from one step to the next
    monitor: StepMonitor
    preparation: Preparation

    @property
    def earlier(self) -> Sequence[StepRecord]:
        """What was done of this step before an interruption."""
        return self.attempt.parts[self.position][:-1]


# It returns what ended the step, or raises one of the errors of `hardware` or `evaluation`.
StepExecutor = Callable[[StepOrder[Any]], Awaitable[str]]

"""The states of a run, a test and a channel, and the one table of legal moves between them."""

import logging
from enum import StrEnum, auto
from typing import TypeVar


class RunState(StrEnum):
    """A run that is stored as running while no station holds it is shown as interrupted."""

    RUNNING = auto()
    PAUSED = auto()
    INTERRUPTED = auto()
    ASKING = auto()  # the work on the bench is done, and an answer is owed
    STOPPED = auto()
    FINISHED = auto()


class TestState(StrEnum):
    """How far one test of one cell has got."""

    __test__ = False  # not for pytest to collect

    WAITING = auto()
    RUNNING = auto()
    ASKING = auto()
    DONE = auto()


class ChannelState(StrEnum):
    """Who may use a channel."""

    FREE = auto()
    RESERVED = auto()  # a test holds it, but is paused or waits for its cell
    TESTING = auto()  # a test is working its outputs
    OUT_OF_SERVICE = auto()  # after a trip or a move, it is used only where no other channel will do


# An answer can reopen what had finished, and `station resume` takes a stop back.
LEGAL_MOVES: dict[type, dict[str, str]] = {
    RunState: {
        "running": "paused interrupted asking stopped finished",
        "paused": "running asking stopped finished",
        "interrupted": "running paused asking stopped finished",
        "asking": "running paused interrupted stopped finished",
        "stopped": "running paused",
        "finished": "interrupted asking",
    },
    TestState: {
        "waiting": "running asking done",
        "running": "asking done",
        "asking": "waiting running done",
        "done": "waiting running asking",
    },
    ChannelState: {
        "free": "reserved out_of_service",
        "reserved": "testing free out_of_service",
        "testing": "reserved free out_of_service",
        "out_of_service": "free reserved",
    },
}

State = TypeVar("State", RunState, TestState, ChannelState)


def legal_move(subject: str, old: State, new: State) -> State:
    """Log a change of state and return the new one. An illegal move is a fault in the station's own code."""
    if new != old:
        if new not in LEGAL_MOVES[type(new)][old].split():
            raise RuntimeError(f"{subject} cannot go from {old} to {new}")
        logging.getLogger(__name__).info("%s: %s, was %s", subject, new, old)
    return new

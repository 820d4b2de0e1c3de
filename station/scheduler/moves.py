"""Where each cell is, and asking the operator to move cells, several at a visit."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from station.engine.clock import Clock

_GATHER_S = 0.05


class Move(NamedTuple):
    run: int
    cell: str
    to: str | None  # None is the shelf
    off: str | None  # the channel that it is on


@dataclass(eq=False)
class _Order:
    moves: Sequence[Move]
    complaint: str
    done: "asyncio.Future[bool]"


# Puts the moves to the operator of a run, and says whether a person answered.
Asker = Callable[[int, str, list[Move]], Awaitable[bool]]


class Mover:
    def __init__(self, clock: Clock, ask: Asker) -> None:
        self.wired: dict[str, tuple[int, str]] = {}
        self._channel_of: dict[tuple[int, str], str] = {}
        self._clock, self._ask = clock, ask
        self._gathering: dict[int, list[_Order]] = defaultdict(list)
        self._asked: dict[_Order, tuple[asyncio.Task[None], list[_Order]]] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def channel_of(self, run: int, cell: str) -> str | None:
        return self._channel_of.get((run, cell))

    def apply(self, moves: Iterable[Move]) -> None:
        for run, cell, to, off in moves:
            was = self.channel_of(run, cell)
            if to is None and was != off:
                continue  # it has been moved on since this was asked
            for channel in (was, to):
                if channel in self.wired:
                    del self._channel_of[self.wired.pop(channel)]
            if to:
                self.wired[to], self._channel_of[run, cell] = (run, cell), to

    async def move(self, run: int, moves: Sequence[Move], complaint: str = "") -> bool:
        """Return once they are done, with whether a person said so."""
        order = _Order(moves, complaint, asyncio.get_running_loop().create_future())
        self._queue(run, [order])
        try:
            return await order.done
        finally:
            if order.done.cancelled() and order in self._asked:
                # What is asked must be true, so the others of its visit are asked again without it.
                task, orders = self._asked[order]
                task.cancel()
                for other in orders:
                    del self._asked[other]
                self._queue(run, orders)

    def _queue(self, run: int, orders: list[_Order]) -> None:
        orders = [order for order in orders if not order.done.done()]
        if orders and not self._gathering[run]:
            task = asyncio.create_task(self._visit(run))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        self._gathering[run] += orders

    async def _visit(self, run: int) -> None:
        await self._clock.sleep_until(self._clock.now() + _GATHER_S)
        orders = [order for order in self._gathering.pop(run) if not order.done.done()]
        task = asyncio.current_task()
        if not orders or task is None:
            return
        self._asked.update(dict.fromkeys(orders, (task, orders)))
        moves = [move for order in orders for move in order.moves]
        text = " ".join(
            [*(order.complaint for order in orders if order.complaint), *self._sentences(run, moves)]
        )
        outcome: bool | Exception
        try:
            outcome = await self._ask(run, text, moves)
            self.apply(moves)
        except Exception as error:
            outcome = error
        for order in orders:
            self._asked.pop(order, None)
            if isinstance(outcome, Exception) and not order.done.done():
                order.done.set_exception(outcome)
            elif not order.done.done():
                order.done.set_result(bool(outcome))

    def _sentences(self, run: int, moves: list[Move]) -> list[str]:
        def name(owner: int, cell: str) -> str:
            return cell if owner == run else f"{cell} of run {owner}"

        moving = {(move.run, move.cell) for move in moves}
        ousted = [(*self.wired[it.to], it.to) for it in moves if it.to and it.to in self.wired]
        off = [it for it in ousted if it[:2] not in moving] + [
            (it.run, it.cell, it.off) for it in moves if not it.to
        ]
        on = [
            f"{move.cell}{f' (now on {move.off})' if move.off not in (None, move.to) else ''} on {move.to}"
            for move in moves
            if move.to
        ]
        shelve = ", ".join(f"{name(owner, cell)} off {channel}" for owner, cell, channel in off)
        return [
            *([f"Take {shelve}, to the shelf."] if off else []),
            *([f"Put {', '.join(on)}."] if on else []),
        ]

    def close(self) -> list["asyncio.Task[None]"]:
        for task in self._tasks:
            task.cancel()
        return list(self._tasks)

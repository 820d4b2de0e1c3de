"""Where the station leaves its questions, and waits for the answers."""

import asyncio
from collections.abc import Callable

from station.store.questions import pose, withdraw_open
from station.store.records import Question
from station.store.writer import BatchWriter


class Prompts:
    def __init__(self, writer: BatchWriter) -> None:
        self.on_ask: list[Callable[[Question], object]] = []
        self.on_answer: list[Callable[[Question], None]] = []
        self._writer = writer
        self._awaited: dict[int, asyncio.Future[Question]] = {}

    async def pose(self, question: Question, *, quietly: bool = False) -> Question:
        """Put a question, or find it again by its key."""
        question = await self._writer.call(lambda connection: pose(connection, question))
        return self.announce(question, quietly=quietly)

    def announce(self, question: Question, *, quietly: bool = False) -> Question:
        if not question.answers and question.id not in self._awaited:
            self._awaited[question.id] = asyncio.get_running_loop().create_future()
            for listener in () if quietly else self.on_ask:
                listener(question)
        return question

    async def answer_to(self, question: Question) -> Question:
        """The same question, once it has an answer."""
        return question if question.answers else await asyncio.shield(self._awaited[question.id])

    def deliver(self, question: Question) -> None:
        """Pass on an answer that has been stored."""
        awaited = self._awaited.get(question.id)
        if awaited and not awaited.done():
            for listener in self.on_answer:
                listener(question)
            awaited.set_result(question)

    async def withdraw(self, question: Question) -> None:
        """Take a question back, unless it has been answered."""
        await self._writer.call(
            lambda connection: withdraw_open(connection, question.run_id, question_id=question.id)
        )
        self._awaited.pop(question.id, None)

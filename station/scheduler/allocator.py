"""Who gets which channel, and when.

Claims are served by rank. One that cannot start reserves its earliest place, and later ones may only use
time that this leaves free, so none starves. A test holds one channel and needs no other to finish, and a
chamber serves one programme at a time, so nothing deadlocks.
"""

import asyncio
from bisect import insort
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush

from procedures.steps import DAY_S, HOUR_S, ROOM
from station.config.bench import Bench
from station.engine.clock import Clock
from station.engine.windows import due_s
from station.scheduler.claim import Claim, Owner
from station.scheduler.cohort import Cohort
from station.scheduler.diary import Diary, Entry, first_gap
from station.scheduler.needs import Needs
from station.scheduler.returns import Returns

_AGEING_S = 7 * DAY_S  # a run that has been given nothing for so long gains a level of priority
_BATCH_S = 0.02  # what happens within this is dealt with at once
_EXPECT_S = 5.0  # the longest that a deal waits for a test to ask; it may begin with a question instead
_RETRY_S = 6 * HOUR_S
_RETURN_S_PER_K = 90.0  # allowed for a chamber to come back to room temperature
_NOT_YET = "its turn has not come"


@dataclass
class _Queue:
    """Claims that are alike, of which only the first need be tried."""

    claims: list[Claim] = field(default_factory=list)
    reason: str = _NOT_YET


class Allocator:
    def __init__(self, bench: Bench, clock: Clock, wired_to: Callable[[int, str], str | None]) -> None:
        self.holders: dict[str, Claim] = {}
        self.cohorts: dict[str, Cohort] = {}
        self.coming: Counter[Needs] = Counter()  # tests that are still to get their first channel
        self.foreseen: dict[Owner, Sequence[Needs]] = {}  # tests that a verdict may yet call for
        self.suspect: dict[str, str] = {}  # channels used only where no other will do, and why
        self.is_usable: Callable[[str], bool] = lambda channel: True
        self.on_cohort: Callable[[str, Cohort, Claim], object] = lambda chamber, cohort, claim: None
        self.on_chamber_free: Callable[[str], object] = lambda chamber: None
        self.inside: dict[str, tuple[str, ...]] = {}  # each chamber's channels
        for channel in bench.channels.values():
            if channel.chamber:
                self.inside[channel.chamber] = (*self.inside.get(channel.chamber, ()), channel.name)
        self._bench, self._clock, self._wired_to = bench, clock, wired_to
        self._diary = Diary()
        self._returns = Returns(self._diary, bench.hours, clock, self._dislikes)
        self._queues: dict[object, _Queue] = {}
        self._expected: set[Claim] = set()
        self._expected_until_s = 0.0
        self._timer: asyncio.TimerHandle | None = None

    def _key(self, claim: Claim) -> object:
        if not claim.returning:
            return (claim.owner, claim.needs)
        is_dated = claim.due_s and claim.booking and claim.booking.kind == "dated" and not claim.only
        return (claim.owner, claim.needs, claim.due_s) if is_dated else claim

    def expect(self, claim: Claim) -> None:
        """Deal nothing until this test has asked, so that it keeps its turn and its cell's channel."""
        self._expected.add(claim)
        self._expected_until_s = self._clock.now() + _EXPECT_S

    def heard_from(self, claim: Claim) -> None:
        if claim in self._expected:
            self._expected.remove(claim)
            self.reconsider()

    async def acquire(self, claim: Claim) -> None:
        claim.granted, claim.asked_s = asyncio.get_running_loop().create_future(), self._clock.now()
        queue = self._queues.setdefault(self._key(claim), _Queue())
        insort(queue.claims, claim, key=lambda it: it.position)
        self._expected.discard(claim)
        self.reconsider()
        try:
            await claim.granted
        finally:
            claim.granted = None
            if claim.channel is None and claim in queue.claims:
                queue.claims.remove(claim)
                self.reconsider()

    def restore(self, claim: Claim, channel: str) -> None:
        """Give a resumed test the channel that its cell is on, and keep one for its return from the shelf."""
        self._grant(claim, channel, started=True)
        self._returns.book_ahead(claim, insist=True)

    def release(self, claim: Claim, *, keep_booking: bool = False) -> None:
        if claim.channel:
            del self.holders[claim.channel]
            chamber = self._bench.channels[claim.channel].chamber
            if claim.cohort is not None and chamber:
                claim.cohort.leave(claim)
                if not claim.cohort:
                    self._free(chamber)
        freed = claim.entry.channels if claim.entry else ()
        self._diary.remove(claim.entry)
        claim.channel = claim.cohort = claim.entry = None
        if not keep_booking:
            self._returns.cancel(claim)
        self._returns.offer(freed)
        self._expected.discard(claim)
        self.reconsider()

    def _free(self, chamber: str) -> None:
        """No cell may go in until it is back at room temperature."""
        target_c, now_s = self.cohorts.pop(chamber).target_c, self._clock.now()
        if wait_s := _RETURN_S_PER_K * (50.0 if target_c is None else abs(target_c - ROOM.target_c)):
            why = "on its way back to room temperature"
            entry = self._diary.add(Entry("held", self.inside[chamber], now_s, now_s + wait_s, why))

            def arrived() -> None:
                self._diary.remove(entry)
                self.reconsider()

            asyncio.get_running_loop().call_later(wait_s, arrived)
        self.on_chamber_free(chamber)

    def book_return(self, claim: Claim, return_s: float) -> None:
        claim.returning, claim.due_s = True, return_s
        self._returns.book(claim, return_s)
        self._expected.discard(claim)
        self.reconsider()

    def came_back(self, claim: Claim) -> None:
        """The channel that was kept for it is now the one that it holds."""
        if claim.entry and claim.booking:
            claim.entry.end_s = max(claim.entry.end_s, claim.booking.end_s)
        claim.due_s = None
        self._returns.cancel(claim)
        self.reconsider()

    def reason_for(self, claim: Claim) -> str:
        queue = self._queues.get(self._key(claim))
        return queue.reason if queue else _NOT_YET

    def reconsider(self, after_s: float = _BATCH_S) -> None:
        loop = asyncio.get_running_loop()
        if self._timer is None or self._timer.when() > loop.time() + after_s:
            if self._timer:
                self._timer.cancel()
            self._timer = loop.call_later(after_s, self._deal)

    def _deal(self) -> None:
        self._timer, now_s = None, self._clock.now()
        if self._expected and now_s < self._expected_until_s:
            return self.reconsider(max(self._expected_until_s - now_s, _BATCH_S))
        self._expected.clear()
        self._queues = {key: queue for key, queue in self._queues.items() if queue.claims}
        queues = list(self._queues.values())
        served_s = {queue.claims[0].owner: queue.claims[0].owner.served_s for queue in queues}
        # Only the order of priorities counts, so that a huge one cannot shut the others out for years.
        levels = sorted({owner.priority for owner in served_s})
        # Where another waiting cell is wired, it will want to stay.
        most = len(self._bench.channels)
        wanted = {self._wired_to(it.owner.id, it.cell) for queue in queues for it in queue.claims[:most]}

        def rank(number: int) -> tuple[float, ...]:
            claim, owner = queues[number].claims[0], queues[number].claims[0].owner
            if claim.returning:
                return (0, claim.due_s or 0.0, owner.id, claim.position, number)
            if (shelving := claim.needs.shelving) and shelving.is_dated:
                return (1, due_s(shelving.step, claim.needs.cell, now_s), owner.id, claim.position, number)
            waited_s = now_s - max(served_s[owner], claim.asked_s)
            level = levels.index(owner.priority) + waited_s // _AGEING_S
            return (2, -level, owner.id, claim.position, number)

        turns, reserved = [rank(number) for number in range(len(queues))], []
        heapify(turns)
        while turns:
            number = int(heappop(turns)[-1])
            queue = queues[number]
            claim = queue.claims[0]
            if claim.granted is None or claim.granted.done():  # cancelled, and yet to say so
                pass
            elif claim.owner.held and not claim.returning:
                queue.reason = "the run waits for a decision"
                continue
            elif refusal := self._place(claim, now_s, wanted):
                queue.reason, entry = refusal
                reserved += [self._diary.add(entry)] if entry else []
                continue
            else:
                claim.owner.served_s = served_s[claim.owner] = now_s
                claim.granted.set_result(None)
            queue.claims.pop(0)
            if queue.claims:
                heappush(turns, rank(number))
        for entry in reserved:
            self._diary.remove(entry)
        for owner in served_s:
            owner.prewired = False
        return None

    def _place(self, claim: Claim, now_s: float, wanted: set[str | None]) -> tuple[str, Entry | None] | None:
        """Grant the claim, or say why not and what it reserves."""
        channels = [it for it in ([claim.only] if claim.only else claim.needs.channels) if self.is_usable(it)]
        channels = [channel for channel in channels if channel not in self.suspect] or channels
        if not channels:
            return "no channel that can do its test is known to be safe", None
        hold_s = claim.hold_s(now_s)

        def gap(channel: str) -> tuple[float, Entry | None]:
            return first_gap(self._in_the_way(claim, channel), hold_s, now_s)

        if claim.needs.is_long and not claim.returning and not claim.owner.prewired:
            # It leaves scarce channels to the tests that need them, unless that would double its time.
            plain = self._plain(claim.needs, channels)
            if any(gap(channel)[0] < now_s + claim.needs.expected_s for channel in plain):
                channels = plain
        near = self._wired_to(claim.owner.id, claim.cell)
        near = claim.booking.channels[0] if claim.due_s and claim.booking else near
        free = [channel for channel in channels if channel not in self.holders]
        free.sort(key=lambda it: (not self._can_join(claim, it), it != near, it in wanted))
        for channel in [it for it in self._bench.channels if it in free] if claim.owner.prewired else free:
            if gap(channel)[1] is None:
                if not claim.returning and (later := self._returns.book_ahead(claim)):
                    self.reconsider(_RETRY_S)  # its return moves on with the clock
                    return "no channel would be free when it came back from the shelf", later
                self._grant(claim, channel, started=False)
                return None
        start_s, blocker, channel = min(((*gap(it), it) for it in channels), key=lambda it: it[0])
        assert blocker is not None
        why = f"kept for {claim.name}, whose turn is first"
        entry = Entry("queued", self._reach(claim, channel), start_s, start_s + hold_s, why)
        where = self._bench.channels[channel].chamber if claim.needs.programme else None
        if len(blocker.channels) > 1 and not where:
            where = f"{channel} in {self._bench.channels[channel].chamber}"
        return f"it waits for {where or channel}, which is {blocker.why}", entry

    def _ahead(self) -> list[Needs]:
        return [*self.coming, *(needs for each in self.foreseen.values() for needs in each)]

    def _plain(self, needs: Needs, channels: Sequence[str]) -> list[str]:
        """Those that no more demanding test is going to need."""
        own = set(needs.channels)
        scarce = {channel for it in self._ahead() if set(it.channels) < own for channel in it.channels}
        return [channel for channel in channels if channel not in scarce]

    def _dislikes(self) -> Counter[str]:
        """How much a return from the shelf would be in the way: it cuts a channel up for a test of months."""
        long = (it for it in self.coming if it.is_long)
        dislikes = Counter(name for it in long for name in self._plain(it, it.channels) or it.channels)
        return dislikes + Counter(dict.fromkeys(self.suspect, len(self.coming) + 1))

    def _can_join(self, claim: Claim, channel: str) -> bool:
        cohort = self.cohorts.get(self._bench.channels[channel].chamber or "")
        if cohort is None or cohort.programme != claim.needs.programme:
            return False
        return cohort.admits(claim) and channel not in self.holders

    def _reach(self, claim: Claim, channel: str) -> tuple[str, ...]:
        """The channels that a claim takes out of use: away from room temperature, its whole chamber."""
        chamber = self._bench.channels[channel].chamber
        return self.inside[chamber] if chamber and claim.needs.programme else (channel,)

    def _in_the_way(self, claim: Claim, channel: str) -> list[Entry]:
        entries = [it for it in self._diary.on(self._reach(claim, channel)) if it is not claim.booking]
        if self._can_join(claim, channel):
            return [] if claim.returning else [it for it in entries if it.kind in ("strict", "dated")]
        if claim.returning:
            booking = claim.booking if claim.due_s else None
            is_own = booking is not None and booking.kind == "strict" and channel in booking.channels
            return [it for it in entries if it.kind == "held" or (it.kind == "strict" and not is_own)]
        return entries

    def _grant(self, claim: Claim, channel: str, *, started: bool) -> None:
        now_s, chamber = self._clock.now(), self._bench.channels[channel].chamber
        end_s = now_s + claim.hold_s(now_s)
        entry = Entry("held", self._reach(claim, channel), now_s, end_s, f"in use by {claim.name}")
        claim.channel, claim.entry, claim.only = channel, self._diary.add(entry), None
        self.holders[channel] = claim
        if claim.needs.programme and chamber:
            is_new, started = chamber not in self.cohorts, started or claim.returning
            claim.cohort = self.cohorts.setdefault(chamber, Cohort(claim.needs.programme, started=started))
            claim.cohort.join(claim)
            if is_new and not started:
                self.on_cohort(chamber, claim.cohort, claim)

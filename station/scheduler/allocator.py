"""Who gets which channel, and when.

Claims are served by rank. One that cannot start reserves its earliest place, and later ones may only use
time that this leaves free, so none starves. A test holds one channel and needs no other to finish, and a
chamber serves one programme at a time, so nothing deadlocks.
"""

import asyncio
from bisect import insort
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from procedures.steps import DAY_S, HOUR_S, Store
from station.config.bench import Bench
from station.engine.clock import Clock
from station.engine.windows import due_s
from station.scheduler.cohort import Cohort
from station.scheduler.diary import Diary, Entry, clashes, first_gap
from station.scheduler.needs import Needs, fetch_s

_LONG_S = 7 * DAY_S  # a test this long leaves scarce channels to those that need them
_AGEING_S = 7 * DAY_S  # a run that has been given nothing for so long gains a level of priority


@dataclass(eq=False)
class Owner:
    """A run, as it competes for the bench."""

    id: int
    priority: int
    served_s: float
    held: bool = False  # it may start nothing new


@dataclass(eq=False)
class Claim:
    """One test's hold on the bench, from its first request to its end."""

    owner: Owner
    position: int
    label: str
    needs: Needs
    near: Callable[[], str | None]  # the channel that its cell is wired to
    returning: bool = False  # from the shelf or a dead channel, in the middle of its test
    only: str | None = None
    channel: str | None = None
    cohort: Cohort | None = None
    entry: Entry | None = None
    booking: Entry | None = None
    granted: "asyncio.Future[None] | None" = None

    @property
    def hold_s(self) -> float:
        shelving = self.needs.shelving
        if self.returning and self.booking and shelving:
            return self.booking.end_s - self.booking.start_s
        return self.needs.hold_s


@dataclass
class _Queue:
    """Claims that are alike, of which only the first need be tried."""

    claims: list[Claim] = field(default_factory=list)
    reason: str = "its turn has not come"


class Allocator:
    def __init__(self, bench: Bench, clock: Clock) -> None:
        self.holders: dict[str, Claim] = {}
        self.cohorts: dict[str, Cohort] = {}
        self.coming: Counter[Needs] = Counter()  # tests that are still to get their first channel
        self.suspect: dict[str, str] = {}  # channels used only where no other will do, and why
        self.is_usable: Callable[[str], bool] = lambda channel: True
        self.on_cohort: Callable[[str, Cohort, Claim], None] = lambda chamber, cohort, claim: None
        self.on_chamber_free: Callable[[str], object] = lambda chamber: None
        self.inside: dict[str, tuple[str, ...]] = {}  # each chamber's channels
        for channel in bench.channels.values():
            if channel.chamber:
                self.inside[channel.chamber] = (*self.inside.get(channel.chamber, ()), channel.name)
        self._bench, self._clock = bench, clock
        self._diary = Diary()
        self._queues: dict[object, _Queue] = {}
        self._due: asyncio.Handle | None = None

    def _key(self, claim: Claim) -> object:
        return claim if claim.returning else (claim.owner, claim.needs)

    async def acquire(self, claim: Claim) -> None:
        key = self._key(claim)
        claim.granted = asyncio.get_running_loop().create_future()
        queue = self._queues.setdefault(key, _Queue())
        insort(queue.claims, claim, key=lambda it: it.position)
        self.reconsider()
        try:
            await claim.granted
        finally:
            claim.granted = None
            if claim.channel is None and claim in queue.claims:
                queue.claims.remove(claim)
                self.reconsider()

    def restore(self, claim: Claim, channel: str) -> None:
        """Give a resumed test the channel that its cell is on."""
        self._grant(claim, channel, started=True)

    def release(self, claim: Claim, *, keep_booking: bool = False) -> None:
        if claim.channel:
            del self.holders[claim.channel]
            chamber = self._bench.channels[claim.channel].chamber
            if claim.cohort is not None and chamber:
                claim.cohort.leave(claim)
                if not claim.cohort:
                    del self.cohorts[chamber]
                    self.on_chamber_free(chamber)
        self._diary.remove(claim.entry)
        claim.channel = claim.cohort = claim.entry = None
        if not keep_booking:
            self._rebook(claim, None)
        self.reconsider()

    def book_return(self, claim: Claim, return_s: float) -> None:
        """Narrow the channel kept for a shelved cell to the time, now known, at which it is due."""
        shelving, booking = claim.needs.shelving, claim.booking
        start_s = fetch_s(self._bench.hours, return_s)
        end_s = return_s + (shelving.after_s if shelving else claim.needs.hold_s)
        self._rebook(claim, None)
        self._rebook(claim, self._booking(claim, start_s, end_s, booking.channels[0] if booking else None)[0])
        self.reconsider()

    def came_back(self, claim: Claim) -> None:
        """The channel that was kept for it is now the one that it holds."""
        if claim.entry and claim.booking:
            claim.entry.end_s = max(claim.entry.end_s, claim.booking.end_s)
        self._rebook(claim, None)
        self.reconsider()

    def reason_for(self, claim: Claim) -> str:
        queue = self._queues.get(self._key(claim))
        return queue.reason if queue else "its turn has not come"

    def reconsider(self) -> None:
        """Deal again once everything due at this instant has run, so that a cell can keep its channel."""
        if self._due is None or isinstance(self._due, asyncio.TimerHandle):
            if self._due:
                self._due.cancel()
            self._due = asyncio.get_running_loop().call_soon(self._yield_once, 12)

    def _yield_once(self, times: int) -> None:
        loop = asyncio.get_running_loop()
        self._due = loop.call_soon(self._yield_once, times - 1) if times else None
        if not times:
            self._deal()

    def _deal(self) -> None:
        now_s = self._clock.now()
        self._queues = {key: queue for key, queue in self._queues.items() if queue.claims}

        def rank(queue: _Queue) -> tuple[object, ...]:
            claim, owner = queue.claims[0], queue.claims[0].owner
            level = owner.priority + int((now_s - served_s[owner]) // _AGEING_S)
            return (not claim.returning, -level, owner.id, claim.position)

        queues, reserved = list(self._queues.values()), []
        served_s = {queue.claims[0].owner: queue.claims[0].owner.served_s for queue in queues}
        while queues:
            queue = min(queues, key=rank)
            claim = queue.claims[0]
            if claim.granted is None or claim.granted.done():  # cancelled, and yet to say so
                queue.claims.pop(0)
            elif claim.owner.held and not claim.returning:
                queue.reason = "the run waits for a decision"
                queues.remove(queue)
                continue
            elif (outcome := self._place(claim, now_s)) is None:
                queue.claims.pop(0)
                claim.owner.served_s = now_s
                claim.granted.set_result(None)
            else:
                queue.reason, entry = outcome
                reserved += [self._diary.add(entry)] if entry else []
                queues.remove(queue)
                continue
            if not queue.claims:
                queues.remove(queue)
        for entry in reserved:
            self._diary.remove(entry)

    def _place(self, claim: Claim, now_s: float) -> tuple[str, Entry | None] | None:
        """Grant the claim, or say why not and what it reserves."""
        soonest: tuple[float, str, Entry | None] | None = None
        for channel in self._candidates(claim):
            entries = self._in_the_way(claim, channel)
            start_s, blocker = first_gap(entries, claim.hold_s, now_s)
            if blocker is None:
                if not self._book_ahead(claim, channel, now_s):
                    # Its return moves on with the clock, so there is room sooner or later.
                    self._due = self._due or asyncio.get_running_loop().call_later(
                        6 * HOUR_S, self.reconsider
                    )
                    return "no channel would be free when it came back from the shelf", None
                self._grant(claim, channel, started=False)
                return None
            if soonest is None or start_s < soonest[0]:
                soonest = (start_s, channel, blocker)
        if soonest is None:
            return "no channel that can do its test is known to be safe", None
        start_s, channel, blocker = soonest
        assert blocker is not None
        why = f"kept for {claim.label}, whose turn is first"
        entry = Entry("queued", self._reach(claim, channel), start_s, start_s + claim.hold_s, why)
        where = self._bench.channels[channel].chamber if claim.needs.programme else None
        return f"it waits for {where or channel}, which is {blocker.why}", entry

    def _candidates(self, claim: Claim) -> list[str]:
        """The best first."""
        channels = [claim.only] if claim.only else list(claim.needs.channels)
        channels = [channel for channel in channels if self.is_usable(channel)]
        channels = [channel for channel in channels if channel not in self.suspect] or channels
        if claim.hold_s > _LONG_S and not claim.returning:
            channels = self._plain(claim, channels) or channels
        near = claim.booking.channels[0] if claim.returning and claim.booking else claim.near()
        # Where another waiting cell is wired, it will want to stay.
        wanted = {other.near() for queue in self._queues.values() for other in queue.claims[: len(channels)]}
        return sorted(channels, key=lambda it: (not self._can_join(claim, it), it != near, it in wanted))

    def _plain(self, claim: Claim, channels: Iterable[str]) -> list[str]:
        own = set(claim.needs.channels)
        narrower = (needs for needs, count in self.coming.items() if count and set(needs.channels) < own)
        scarce = {channel for needs in narrower for channel in needs.channels}
        return [channel for channel in channels if channel not in scarce]

    def _can_join(self, claim: Claim, channel: str) -> bool:
        cohort = self.cohorts.get(self._bench.channels[channel].chamber or "")
        if cohort is None or cohort.programme != claim.needs.programme:
            return False
        return (cohort.is_open or claim.returning) and channel not in self.holders

    def _reach(self, claim: Claim, channel: str) -> tuple[str, ...]:
        """The channels that a claim takes out of use: away from room temperature, its whole chamber."""
        chamber = self._bench.channels[channel].chamber
        return self.inside[chamber] if chamber and claim.needs.programme else (channel,)

    def _in_the_way(self, claim: Claim, channel: str) -> list[Entry]:
        entries = [it for it in self._diary.on(self._reach(claim, channel)) if it is not claim.booking]
        if self._can_join(claim, channel):
            return [entry for entry in entries if entry.kind in ("strict", "dated")]
        if claim.returning:
            is_own = (
                claim.booking is not None
                and claim.booking.kind == "strict"
                and channel in claim.booking.channels
            )
            return [
                entry for entry in entries if entry.kind == "held" or (entry.kind == "strict" and not is_own)
            ]
        return entries

    def _book_ahead(self, claim: Claim, channel: str, now_s: float) -> bool:
        """Keep a channel for a cell's return from the shelf, before it starts on its way there."""
        shelving, cell = claim.needs.shelving, claim.needs.cell
        if shelving is None or claim.returning:
            return True
        start_s = (
            due_s(shelving.step, cell, now_s + shelving.soonest_s)
            - DAY_S
            - self._bench.hours.longest_closed_s
        )
        end_s = due_s(shelving.step, cell, now_s + claim.hold_s) + shelving.after_s
        booking, clear = self._booking(claim, start_s, end_s, None)
        if clear or booking.kind == "dated":
            self._rebook(claim, booking)
        return claim.booking is booking

    def _booking(self, claim: Claim, start_s: float, end_s: float, rather: str | None) -> tuple[Entry, bool]:
        now_s, plain = self._clock.now(), set(self._plain(claim, claim.needs.channels))

        def cost(channel: str) -> tuple[object, ...]:
            entries = [entry for entry in self._diary.on([channel]) if entry is not claim.entry]
            against = clashes(entries, start_s, end_s, now_s)
            # Returns gather on few channels, which leaves the others whole for the tests of a year.
            booked = any(entry.kind in ("strict", "dated") for entry in entries)
            firm = sum(entry.kind != "dated" for entry in against)
            return (
                firm,
                len(against),
                channel != rather,
                channel in self.suspect,
                channel not in plain,
                not booked,
            )

        channel = min(claim.needs.channels, key=cost)
        step = claim.needs.shelving.step if claim.needs.shelving else None
        why = f"kept for the return of {claim.label} from the shelf"
        dated = isinstance(step, Store) and step.by_age
        return Entry("dated" if dated else "strict", (channel,), start_s, end_s, why), cost(channel)[1] == 0

    def _rebook(self, claim: Claim, booking: Entry | None) -> None:
        self._diary.remove(claim.booking)
        claim.booking = self._diary.add(booking) if booking else None

    def _grant(self, claim: Claim, channel: str, *, started: bool) -> None:
        now_s, chamber = self._clock.now(), self._bench.channels[channel].chamber
        entry = Entry(
            "held", self._reach(claim, channel), now_s, now_s + claim.hold_s, f"in use by {claim.label}"
        )
        claim.channel, claim.entry, claim.only = channel, self._diary.add(entry), None
        self.holders[channel] = claim
        if claim.needs.programme and chamber:
            is_new = chamber not in self.cohorts
            claim.cohort = self.cohorts.setdefault(chamber, Cohort(claim.needs.programme, started=started))
            claim.cohort.join(claim)
            if is_new and not started:
                self.on_cohort(chamber, claim.cohort, claim)

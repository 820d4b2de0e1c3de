"""Keeping a channel free for each cell that will come back from the shelf."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from procedures.steps import DAY_S, HOUR_S
from station.config.hours import WorkingHours
from station.engine.clock import Clock
from station.engine.windows import due_s
from station.scheduler.claim import Claim
from station.scheduler.diary import Diary, Entry, clashes, end_of, first_gap
from station.scheduler.needs import fetch_s


class Returns:
    def __init__(
        self, diary: Diary, hours: WorkingHours, clock: Clock, dislikes: Callable[[], Counter[str]]
    ) -> None:
        self._diary, self._hours, self._clock, self._dislikes = diary, hours, clock, dislikes
        self._crowded: dict[Entry, dict[Claim, None]] = {}  # bookings that clash, for want of a better

    def book_ahead(self, claim: Claim, *, insist: bool = False) -> Entry | None:
        """Before a cell starts on its way to the shelf. If it must start later, returns what to reserve."""
        shelving, cell, now_s = claim.needs.shelving, claim.needs.cell, self._clock.now()
        if shelving is None:
            return None
        early_s = DAY_S + HOUR_S + self._hours.longest_closed_s
        start_s = due_s(shelving.step, cell, now_s + (0.0 if insist else shelving.soonest_s)) - early_s
        end_s = due_s(shelving.step, cell, now_s + claim.needs.hold_s) + shelving.after_s
        booking, clear = self._best(claim, start_s, end_s, None)
        # A date that the cell's age fixes gets no better by waiting.
        if clear or insist or booking.kind == "dated":
            self._enter(claim, booking, clear)
            return None
        length_s = end_s - start_s
        starts_s = {it: first_gap(self._diary.on([it]), length_s, start_s)[0] for it in claim.needs.channels}
        channel = min(starts_s, key=starts_s.__getitem__)
        return Entry("queued", (channel,), starts_s[channel], starts_s[channel] + length_s, booking.why)

    def book(self, claim: Claim, return_s: float) -> None:
        """Narrow the booking to the time, now known, at which the cell is due."""
        shelving, rather = claim.needs.shelving, claim.booking.channels[0] if claim.booking else None
        end_s = return_s + (shelving.after_s if shelving else claim.needs.hold_s)
        self.cancel(claim)
        self._enter(claim, *self._best(claim, fetch_s(self._hours, return_s), end_s, rather))

    def offer(self, channels: tuple[str, ...]) -> None:
        """These have come free. Returns that clash elsewhere get them before any new test does."""
        for channel in channels:
            for booking, claims in list(self._crowded.items()):
                claim, entries = next(iter(claims)), self._diary.on([channel])
                if channel in claim.needs.channels and not clashes(
                    entries, booking.start_s, booking.end_s, self._clock.now()
                ):
                    self._enter(claim, replace(booking, channels=(channel,), cells=1), True)

    def cancel(self, claim: Claim) -> None:
        if claim.booking and claim in (claims := self._crowded.get(claim.booking, {})):
            del claims[claim]
            if not claims:
                del self._crowded[claim.booking]
        self._diary.remove(claim.booking)
        claim.booking = None

    def _enter(self, claim: Claim, booking: Entry, clear: bool) -> None:
        self.cancel(claim)
        claim.booking = self._diary.add(booking)
        if not clear:
            self._crowded.setdefault(claim.booking, {})[claim] = None

    def _best(self, claim: Claim, start_s: float, end_s: float, rather: str | None) -> tuple[Entry, bool]:
        """A booking, and whether it clashes with nothing."""
        now_s, dislikes = self._clock.now(), self._dislikes()

        def cost(channel: str) -> tuple[float, ...]:
            entries = [entry for entry in self._diary.on([channel]) if entry is not claim.entry]
            against = clashes(entries, start_s, end_s, now_s)
            # How long it might have to wait, if all that clash came first.
            wait_s = sum(it.cells * (end_of(it, now_s) - max(it.start_s, start_s)) for it in against)
            # Returns gather on few channels, which leaves the others whole for the tests of a year.
            booked = any(entry.kind in ("strict", "dated") for entry in entries)
            return (bool(against), wait_s // HOUR_S, channel != rather, dislikes[channel], not booked)

        channel = min(claim.needs.channels, key=cost)
        dated = claim.needs.shelving is not None and claim.needs.shelving.is_dated
        why = f"kept for the return of {'stored cells' if dated else claim.name} from the shelf"
        return Entry("dated" if dated else "strict", (channel,), start_s, end_s, why), not cost(channel)[0]

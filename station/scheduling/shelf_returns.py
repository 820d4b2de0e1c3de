"""Keeps a channel free for each return from the shelf, and for the tests that a storage date depends on."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from procedures.steps import DAY_S, HOUR_S
from station.clock import Clock
from station.config.hours import WorkingHours
from station.evaluation.time_windows import due_s, fetch_s
from station.scheduling.channel_request import ChannelRequest
from station.scheduling.reservations import BOOKED, Reservation, Reservations, clashes, end_of, first_gap


class ShelfReturns:
    """Books a channel for each return, and moves a booking that clashes when another channel is free."""

    def __init__(
        self,
        reservations: Reservations,
        hours: WorkingHours,
        clock: Clock,
        penalties: Callable[[], Counter[str]],
        occupied_by: Callable[[ChannelRequest, str], tuple[str, ...]],
    ) -> None:
        self._occupied_by = occupied_by
        self._reservations, self._hours, self._clock, self._penalties = reservations, hours, clock, penalties
        self._early_s = DAY_S + HOUR_S + hours.longest_closed_s  # the soonest that a cell is fetched
        self._clashing: dict[Reservation, dict[ChannelRequest, None]] = {}  # no channel was free for these

    def plan(self, request: ChannelRequest, lead_s: float | None) -> None:
        """Book for a test that has not begun: its return, or the `lead_s` before its cell's storage date."""
        date_s, shelving = request.storage_end_s, request.requirements.shelving
        if lead_s is None and shelving:
            start_s, end_s = date_s - self._early_s, date_s + shelving.after_s
        else:
            start_s, end_s = date_s - self._early_s - (lead_s or 0.0), date_s
        booking, clear = self._best(request, start_s, end_s, planned=True)
        self._enter(request, booking, clear)

    def book_ahead(self, request: ChannelRequest, *, insist: bool = False) -> Reservation | None:
        """Book the return as a test starts. If it must start later, return the slot to reserve."""
        shelving, cell, now_s = request.requirements.shelving, request.requirements.cell, self._clock.now()
        if shelving is None:
            return None
        start_s = due_s(shelving.step, cell, now_s + (0.0 if insist else shelving.soonest_s)) - self._early_s
        end_s = due_s(shelving.step, cell, now_s + request.requirements.hold_s) + shelving.after_s
        booking, clear = self._best(request, start_s, end_s)
        # A date that the cell's age fixes gets no better by waiting.
        if clear or insist or booking.kind == "dated":
            self._enter(request, booking, clear)
            return None
        length_s = end_s - start_s
        starts_s = {}
        for name in request.requirements.channels:
            entries = [it for it in self._reservations.on([name]) if request.yields_to(it, now_s)]
            starts_s[name] = first_gap(entries, length_s, start_s)[0]
        channel = min(starts_s, key=starts_s.__getitem__)
        return Reservation("queued", (channel,), starts_s[channel], starts_s[channel] + length_s, booking.why)

    def book(self, request: ChannelRequest, return_s: float) -> None:
        """Narrow the booking to the time, now known, at which the cell is due."""
        shelving = request.requirements.shelving
        end_s = return_s + (shelving.after_s if shelving else request.requirements.hold_s)
        self._enter(request, *self._best(request, fetch_s(self._hours, return_s), end_s))

    def offer(self, channels: tuple[str, ...]) -> None:
        """Move bookings that clash to these freed channels, before any new test can take them."""
        for channel in channels:
            for booking, requests in list(self._clashing.items()):
                request = next(iter(requests))
                entries = self._reservations.on(occupied := self._occupied_by(request, channel))
                if channel in request.requirements.channels and not clashes(
                    entries, booking.start_s, booking.end_s, self._clock.now()
                ):
                    self._enter(request, replace(booking, channels=occupied, cells=1), True)

    def cancel(self, request: ChannelRequest) -> None:
        if request.booking and request in (requests := self._clashing.get(request.booking, {})):
            del requests[request]
            if not requests:
                del self._clashing[request.booking]
        self._reservations.remove(request.booking)
        request.booking = None

    def _enter(self, request: ChannelRequest, booking: Reservation, clear: bool) -> None:
        self.cancel(request)
        request.booking = self._reservations.add(booking)
        if not clear:
            self._clashing.setdefault(request.booking, {})[request] = None

    def _best(
        self, request: ChannelRequest, start_s: float, end_s: float, *, planned: bool = False
    ) -> tuple[Reservation, bool]:
        """The booking that is least in the way, and whether it clashes with nothing."""
        now_s, penalties, old = self._clock.now(), self._penalties(), request.booking
        preferred = old.channels[0] if old else None
        dated = request.requirements.shelving is not None and request.requirements.shelving.is_dated

        def cost(channel: str) -> tuple[float, ...]:
            entries = self._reservations.on(self._occupied_by(request, channel))
            entries = [it for it in entries if it is not request.entry]
            # Its old booking does not count, but the other cells that share that entry do.
            entries = [replace(it, cells=it.cells - 1) if it is old else it for it in entries]
            entries = [
                it for it in entries if it.cells and (planned or dated or request.yields_to(it, now_s))
            ]
            against = clashes(entries, start_s, end_s, now_s)
            # How long it might have to wait, if all that clash came first.
            wait_s = sum(it.cells * (end_of(it, now_s) - max(it.start_s, start_s)) for it in against)
            # Returns gather on few channels, which leaves the others whole for the tests of a year.
            booked = any(entry.kind in BOOKED for entry in entries)
            return (bool(against), wait_s // HOUR_S, channel != preferred, penalties[channel], not booked)

        channel = min(request.requirements.channels, key=cost)
        why = f"kept for the return of {'stored cells' if dated else request.name} from the shelf"
        booking = Reservation("dated" if dated else "strict", (channel,), start_s, end_s, why)
        if planned:
            why = "kept for cells whose storage ends on a fixed date"
            channels = self._occupied_by(request, channel)
            booking = Reservation(
                "planned", channels, start_s, end_s, why, storage_end_s=request.storage_end_s
            )
        return booking, not cost(channel)[0]

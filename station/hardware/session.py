"""One instrument's connection: its thread, its identity, and getting it back when it is lost."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, TypeVar

from drivers.link import Garbled, NoReply
from drivers.model import Tracer, Wire
from drivers.roles import CutOut, Identity, InstrumentError, LinkError, Refused, WrongInstrument
from station.clock import Clock
from station.config.bench import Instrument
from station.hardware.errors import CurrentNotHeld, InstrumentOffline, Trip

if TYPE_CHECKING:
    from pyvisa import ResourceManager

T = TypeVar("T")
LinkEvent = Literal["hiccup", "lost", "back"]


class InstrumentSession:
    def __init__(
        self, instrument: Instrument, manager: "ResourceManager", clock: Clock, tracer: Tracer | None = None
    ) -> None:
        self.instrument = instrument
        self.name = instrument.name
        self.driver = instrument.model.driver(
            Wire(manager, instrument.address, clock, instrument.options, tracer)
        )
        self.identity: Identity | None = None
        self.expected_serial: str | None = None  # the first that answers, until it is replaced
        self.set_up: list[Callable[[], None]] = []  # after each opening, as the instrument may have restarted
        self.listener: Callable[[InstrumentSession, LinkEvent, str], None] = lambda *news: None
        self.openings = 0
        self.trouble: str | None = None  # why it is lost
        self.impostor = False
        self._clock = clock
        self._worker = clock.worker(instrument.name)
        self._open = False
        self._closed = False
        self._lost_s = 0.0
        self._retry_s = 0.0
        self._news: list[tuple[LinkEvent, str]] = []

    async def call(self, function: Callable[[], T], *, again: bool = True) -> T:
        """Run driver calls on the instrument's thread, once more on a fresh link if the first try fails."""
        if self._closed:
            raise InstrumentOffline(f"{self.name} is disconnected", self._clock.now() + 1)
        try:
            return await self._worker.call(lambda: self._call(function, again))
        finally:
            while self._news:
                self.listener(self, *self._news.pop(0))

    def _call(self, function: Callable[[], T], again: bool) -> T:
        if self.trouble and self._clock.now() < self._retry_s:
            raise InstrumentOffline(self.trouble, self._retry_s)
        try:
            if not self._open:
                self._connect()
                again = False
            try:
                result = function()
            except LinkError as error:
                if not again:
                    raise
                self._connect()
                result = function()
                self._news.append(("hiccup", f"{self.name} was asked again: {error}"))
        except (LinkError, WrongInstrument) as error:
            raise self._lose(error) from error
        except Refused as error:
            if not self._open:
                raise self._lose(error) from error
            if isinstance(error, CutOut):
                raise CurrentNotHeld(f"{self.name}: {error}") from error
            raise Trip(f"{self.name} refused: {error}") from error
        if self.trouble:
            self.trouble, self.impostor = None, False
            self._news.append(("back", f"{self.name} answers again"))
        return result

    def _connect(self) -> None:
        self._open = False
        self.driver.close()
        identity = self.driver.open()
        if self.expected_serial not in (None, identity.serial):
            raise WrongInstrument(
                f"serial number {identity.serial} answers in place of {self.expected_serial}. "
                f"If that is meant, say so with `station replace {self.name}`"
            )
        self.identity, self.expected_serial = identity, identity.serial
        for set_up in self.set_up:
            set_up()
        self._open = True
        self.openings += 1

    def _lose(self, error: InstrumentError) -> InstrumentOffline:
        self._open = False
        self.driver.close()
        if isinstance(error, NoReply | Garbled):
            self.driver.switch_off_unheard()  # it may still obey
        now_s = self._clock.now()
        was_impostor, self.impostor = self.impostor, isinstance(error, WrongInstrument)
        what = "is a different instrument" if self.impostor else "does not answer"
        trouble = f"{self.name} {what}: {str(error).rstrip('.')}"
        if not self.trouble:
            self._lost_s = now_s
        if not self.trouble or (self.impostor and not was_impostor):
            self._news.append(("lost", trouble))
        self.trouble = trouble
        # An output may still be on, so a real instrument is never left untried for long.
        longest_s = 600.0 if self._clock.virtual else 10.0
        self._retry_s = now_s + min(max(0.25 * (now_s - self._lost_s), 0.25), longest_s)
        return InstrumentOffline(trouble, self._retry_s)

    def try_now(self) -> None:
        self._retry_s = 0.0

    async def connect(self) -> None:
        await self.call(lambda: None)

    async def accept_replacement(self) -> None:
        """Take whichever instrument of this model now answers at the address."""

        def forget() -> None:
            self._open, self.expected_serial = False, None
            self.try_now()

        await self._worker.call(forget)
        await self.connect()

    def close(self) -> None:
        self._closed = True
        self._worker.close()
        self.driver.close()

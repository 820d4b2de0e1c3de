"""The base class of drivers: it connects, checks the instrument's identity and reads its error queue."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from drivers.link import Link
from drivers.model import Wire
from drivers.options import PortSettings
from drivers.replies import flag, queued_error, serial_number
from drivers.roles import (
    Chamber,
    Identity,
    InstrumentError,
    Meter,
    Output,
    Refused,
    Relay,
    ResistanceMeter,
    Switching,
    WrongInstrument,
)

T = TypeVar("T")

DEEPEST_QUEUE = 64
TRIES = 3


class Instrument:
    """The base class of drivers. A subclass overrides the method of each role that it fills."""

    identity_pattern = ""  # sought in the reply to *IDN?, in any letter case
    error_query: str | None = "SYST:ERR?"
    network = PortSettings()
    serial = PortSettings()

    def __init__(self, wire: Wire) -> None:
        self.options = wire.options
        self.link = Link(wire, self.network, self.serial)
        # What this connection is known to have set, so that it need not be sent again.
        self.known: dict[str, str] = {}
        self.last_words: dict[str, Callable[[], None]] = {}  # by port: sends OFF, and awaits no reply
        self.switchings: dict[str, Switching] = {}  # by port; these outlast a connection

    def open(self) -> Identity:
        self.known.clear()
        self.link.open()
        try:
            identity = self.identify()
            self.read_errors()
            self.carry_out(self.set_up)
        except BaseException:
            self.close()
            raise
        return identity

    def close(self) -> None:
        self.link.close()

    def switch_off_unheard(self) -> None:
        with suppress(InstrumentError):
            for send_off in self.last_words.values():
                if not self.link.is_open:
                    self.link.open()
                send_off()
                self.link.hold(0.3)  # no reply will tell us when it is ready again
        self.close()

    def set_up(self) -> None:
        """Send the settings that each new connection needs. This must not disturb a running output."""

    def identify(self) -> Identity:
        expected = self.options.get("identity")
        matches = re.compile(re.escape(expected) if expected else self.identity_pattern, re.IGNORECASE).search
        text = self.ask_identity()
        if not matches(text):
            # Ask again: another instrument gives the same reply twice, and noise or an old reply does not.
            if self.link.is_serial:
                self.link.read_until_quiet()
            first, text = text, self.ask_identity()
            if text == first and re.search("[A-Za-z]{3}", text):
                raise WrongInstrument(f"Another instrument answers: {text}")
            if not matches(text):
                raise self.link.garbled(text)
        return Identity(text, serial_number(text))

    def ask_identity(self) -> str:
        return self.ask("*IDN?", printable)

    def ask(self, query: str, parse: Callable[[str], T]) -> T:
        return self.link.ask(query, parse)

    def set(self, command: str) -> None:
        self.link.send(command)
        self.settle()

    def set_timed(self, command: str) -> float:
        sent_s = self.link.send_timed(command)
        self.settle()
        return sent_s

    def settle(self) -> None:
        """Wait or ask after a setting, if the instrument needs that."""

    def carry_out(self, action: Callable[[], object]) -> None:
        """Make some settings and read the error queue. If that is refused, do it all again.

        A lost command, or an error that somebody else left in the queue, spoils one try. A true refusal
        comes every time.
        """
        for tries_left in reversed(range(TRIES)):
            try:
                action()
                self.check_errors()
                return
            except Refused:
                if not tries_left:
                    raise

    def set_twice(self, *commands: str) -> None:
        """Make settings that are not read back. Each is sent twice, so that one lost message does no harm."""
        for command in commands:
            self.set(command)
            self.set(command)

    def set_flag(self, header: str, wanted: bool) -> None:
        """Make sure that a setting which has a query is ON or OFF."""
        if self.ask(header + "?", flag) != wanted:
            self.set(command := f"{header} {'ON' if wanted else 'OFF'}")
            if self.ask(header + "?", flag) != wanted:
                raise self.refusal(f"The instrument did not take {command!r}.")

    def keep(self, key: str, *commands: str) -> None:
        """Send these, unless they are the last that this connection sent under that key."""
        joined = "\n".join(commands)
        if self.known.get(key) != joined:
            self.set_twice(*commands)
            self.known[key] = joined

    def read_errors(self) -> list[str]:
        errors: list[str] = []
        while self.error_query and len(errors) < DEEPEST_QUEUE:
            if not (error := self.ask(self.error_query, queued_error)):
                break
            errors.append(error)
        return errors

    def check_errors(self) -> None:
        if errors := self.read_errors():
            raise self.refusal("The instrument reports " + "; ".join(errors[:3]))

    def confirm(self, what: str, found: float, wanted: float, step: float) -> None:
        """Refuse a setting that reads back wrong by more than `step`. Some instruments clamp silently."""
        if not agrees(found, wanted, step):
            self.check_errors()
            raise self.refusal(f"The {what} was set to {wanted:g}, but reads back as {found:g}.")

    def refusal(self, cause: str) -> Refused:
        self.known.clear()  # any remembered setting may be the one that was refused
        return Refused(cause)

    def output(self, port: str, sense: bool = False) -> Output:
        raise Refused("This instrument has no output.")

    def meter(self) -> Meter:
        raise Refused("This instrument is not a meter.")

    def chamber(self) -> Chamber:
        raise Refused("This instrument is not a chamber.")

    def resistance_meter(self) -> ResistanceMeter:
        raise Refused("This instrument is not a resistance meter.")

    def relay(self, port: str) -> Relay:
        raise Refused("This instrument has no relay.")


def agrees(found: float, wanted: float, step: float) -> bool:
    return abs(found - wanted) <= step + 1e-5 * abs(wanted)


def printable(text: str) -> str:
    if not (text.isascii() and text.isprintable()):
        raise ValueError(text)
    return text

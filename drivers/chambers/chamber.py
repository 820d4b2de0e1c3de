"""The base class of chamber drivers."""

from abc import ABC, abstractmethod

from drivers.instrument import Instrument
from drivers.roles import Chamber, Input, Meter, NoReading, Refused

ROOM_C = 20.0
STEP_C = 0.1


class BasicChamber(Instrument, ABC):
    """A chamber whose own sensors also serve as meter inputs, named "temperature" and "humidity"."""

    @abstractmethod
    def set_temperature(self, target_c: float) -> None: ...

    @abstractmethod
    def temperature(self) -> float: ...

    @abstractmethod
    def trouble(self) -> str | None: ...

    @abstractmethod
    def stop(self) -> None: ...

    def humidity(self) -> float:
        raise NoReading("This chamber does not measure humidity.")

    def chamber(self) -> Chamber:
        return self

    def meter(self) -> Meter:
        return self

    def configure(self, inputs: list[Input]) -> None:
        for wanted in inputs:
            if wanted.port != wanted.quantity or wanted.quantity == "voltage":
                raise Refused(f"A chamber cannot measure {wanted.quantity} on input {wanted.port}.")

    def read(self, ports: list[str]) -> list[float | None]:
        return [self._read(port) for port in ports]

    def _read(self, port: str) -> float | None:
        try:
            return self.humidity() if port == "humidity" else self.temperature()
        except NoReading:
            return None

"""The log of what the station and its instruments say to each other."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from drivers.model import Tracer
from station.errors import StationError


@contextmanager
def tracing(path: Path | None, now: Callable[[], float]) -> Iterator[Callable[[str], Tracer] | None]:
    """Log every instrument's traffic, a line to a message."""
    if path is None:
        yield None
        return
    try:
        file = path.open("ab", buffering=0)
    except OSError as error:
        raise StationError(
            f"The trace cannot be written: {error.strerror}.", "Name another file.", file=str(path)
        ) from None

    def tracer_for(name: str) -> Tracer:
        def trace(direction: str, data: bytes) -> None:
            with suppress(OSError):
                file.write(f"{now():.3f} {name} {direction} {repr(data)[2:-1]}\n".encode())

        return trace

    with file:
        yield tracer_for

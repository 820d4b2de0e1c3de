"""Defines the error that is shown to users as a message, without a traceback."""


class StationError(Exception):
    """Reports bad input or a refused command, with its place, cause and remedy.

    A command that meets one exits with status 2.
    """

    def __init__(self, cause: str, remedy: str = "", *, file: str = "", key: str = "") -> None:
        self.cause, self.remedy, self.file, self.key = cause, remedy, file, key
        place = ": ".join(part for part in (file, key) if part)
        super().__init__("\n".join(part for part in (place, cause, remedy) if part))

    def to_json(self) -> dict[str, str]:
        return {"cause": self.cause, "remedy": self.remedy, "file": self.file, "key": self.key}

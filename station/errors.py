"""The one error that users are meant to see."""


class StationError(Exception):
    """Bad input or a refusal: where it is, its cause and its remedy. The commands exit with status 2."""

    def __init__(self, cause: str, remedy: str = "", *, file: str = "", key: str = "") -> None:
        self.cause, self.remedy, self.file, self.key = cause, remedy, file, key
        place = ": ".join(part for part in (file, key) if part)
        super().__init__("\n".join(part for part in (place, cause, remedy) if part))

    def to_json(self) -> dict[str, str]:
        return {"cause": self.cause, "remedy": self.remedy, "file": self.file, "key": self.key}

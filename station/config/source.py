"""A plan or bench as it was written, which is what a run stores and what resuming reads again."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Source:
    """The name and text of a plan or bench file, with the files that it names."""

    name: str
    text: str
    # The files that it names (cell list, recordings, procedures, logo), by the path as written.
    attachments: dict[str, bytes] = field(default_factory=dict)
    # The format of the run that stored it, by whose rules it is read. None for a file, read by today's.
    format: int | None = field(default=None, compare=False)

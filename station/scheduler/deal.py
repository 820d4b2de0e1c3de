"""The random deal of an approval's samples into its groups."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from hashlib import sha256
from itertools import islice

from procedures.approval import Approval


@dataclass(frozen=True)
class Deal:
    groups: Mapping[str, tuple[str, ...]]  # by letter, without group A, in the order dealt
    spare: str


def deal(approval: Approval, ids: Iterable[str], seed: int) -> Deal:
    """Never change this order: a resumed run deals again. It is a hash, as `random` may change."""
    pack = iter(sorted(ids, key=lambda cell: sha256(f"{seed}:{cell}".encode()).digest()))
    groups = {group.letter: tuple(islice(pack, group.samples)) for group in approval.groups[1:]}
    return Deal(groups, next(pack))

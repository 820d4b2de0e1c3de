"""The 2005 amendment to the earlier IEC 61951-1: today's figures, under their old numbers."""

from dataclasses import replace

from procedures.designation import Designation
from procedures.editions import nicd

_NOW = {
    "7.2.1": "7.3.2",
    "7.2.2": "7.3.3",
    "7.4.1.1": "7.5.1.2",
    "7.4.2.3": "7.5.2.3",
    "7.4.2.4": "7.5.2.5",
    "7.6.3": "7.7.3",
}
_CURRENT = {clause.number: clause for clause in nicd.CLAUSES}


def _objection(designation: Designation) -> str | None:
    if designation.family != "KR" or designation.is_battery:
        return "gives figures only for single cylindrical NiCd cells"
    return "has no figures for J cells" if designation.rate == "J" else None


EDITION = replace(
    nicd.EDITION,
    name="IEC 61951-1/AMD1:2005",
    title="IEC 61951-1, amendment 1 (2005) to the earlier edition",
    spellings=r"619511(2003)?(A(MD|MENDMENT)?1?)?2005",
    objection=_objection,
    clauses=tuple(replace(_CURRENT[now], number=old, current_number=now) for old, now in _NOW.items()),
    no_test={},
    approval_clause=None,
    approval_tables=(),
    batch_clause=None,
    current=nicd.EDITION,
)

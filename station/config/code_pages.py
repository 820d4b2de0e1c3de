"""Refuses values that may have been misread because their file does not say which code page it is in.

A file that is not Unicode is decoded as Windows-1252, where the Cyrillic `Яч1` becomes `ß÷1` and the Czech
`článek` becomes `èlánek`. So its bytes above 127 are trusted only where no other usual code page is likely.
"""

import re
from collections.abc import Iterable

from procedures.text_input import quoted
from station.errors import StationError

# These letters are the same in the Western, Central European and Turkish code pages.
_SMALL, _CAPITAL = "äöüßéáíóúçâîôë", "ÄÖÜÉÁÍÓÚÇÂÎÔË"
_WESTERN = re.compile(
    "|".join(
        (
            # In a word of Latin letters, and at most two in a row, unlike a word of another alphabet.
            rf"(?<=[A-Za-z])[{_SMALL}]{{1,2}}(?![^\0-\x7f\W])",
            rf"(?<!\w)[{_SMALL}{_CAPITAL}](?=[a-z])",
            rf"(?<=[A-Z])[{_CAPITAL}](?=[A-Z])|(?<!\w)[{_CAPITAL}](?=[A-Z]{{2}})|(?<=[A-Z]{{2}})É",
            r"(?<=[a-z] )[äöü](?!\w)|(?<=[a-z] )à(?= [a-z0-9])|(?<=[jl])à(?!\w)",
            # Where French and Spanish put them, which is not where Czech and Polish put č and ń.
            r"(?<=[b-df-np-z])è(?=[bcdglmqrstv])|(?<=[aeiou])ñ(?=[aeiou])",
            r"(?<![^\0-\x7f\xa0])(?:[°±µ€§–—’…×\xa0]|(?<=m)[²³])(?![^\0-\x7f\xa0])",
            r"[„“«](?=.*[“”»])|(?<=[\w.!?\xa0 ])[“”»](?!\w)",
        )
    )
)


def refuse_other_code_pages(name: str, data: bytes, values: Iterable[tuple[int, str]]) -> None:
    """Check values, each with its line, that were decoded from `data`."""
    if data.startswith((b"\xff\xfe", b"\xfe\xff")) or 0 in data[:2]:  # UTF-16 or UTF-32
        return
    escaped = set(re.findall("[\udc80-\udcff]", data.decode("utf-8", "surrogateescape")))
    guessed = set(bytes(ord(it) - 0xDC00 for it in escaped).decode("cp1252", "replace"))
    for line, value in values if guessed else ():
        if guessed & set(_WESTERN.sub("", value)):
            raise StationError(
                f"This file is not Unicode and names no code page, so {quoted(value)} may be misread.",
                'Save the file as UTF-8 (in Excel, "CSV UTF-8"), or as .xlsx.',
                file=name,
                key=f"line {line}",
            )

"""Reads the laboratory's letterhead from the bench file that was stored with a run."""

import io
from dataclasses import dataclass

from station.config import toml
from station.config.bench_keys import LaboratoryKeys
from station.config.keys import validate
from station.errors import StationError
from station.store.database import Transaction
from station.store.runs import get_source

_LOGO_PIXELS = (900, 300)


@dataclass(frozen=True)
class Letterhead:
    """Holds the laboratory's name, address and logo for the top of a report."""

    name: str = ""
    address: str = ""
    logo: bytes | None = None


def letterhead(connection: Transaction, run_id: int) -> Letterhead:
    """Read only the `[laboratory]` table, since the rest may name a driver that is no longer installed."""
    source = get_source(connection, run_id, "bench")
    try:
        tables = {name.strip().lower(): table for name, table in toml.load(source).items()}
        keys = validate(LaboratoryKeys, tables.get("laboratory", {}))
    except StationError:
        return Letterhead()
    return Letterhead(keys.name, keys.address, source.attachments.get(keys.logo or ""))


def small_png(picture: bytes | None) -> bytes | None:
    """Return the logo as a PNG reduced to print size, or None if it cannot be read."""
    from PIL import Image, ImageOps

    if not picture:
        return None
    try:
        with Image.open(io.BytesIO(picture), formats=("PNG", "JPEG")) as image:
            image.thumbnail(_LOGO_PIXELS)
            ImageOps.exif_transpose(image).convert("RGBA").save(png := io.BytesIO(), "PNG")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return None
    return png.getvalue()

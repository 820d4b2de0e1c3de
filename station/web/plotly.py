"""Finds plotly's JavaScript in its Python package, without importing the package, which would cost memory."""

import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path


def script() -> Path:
    spec = find_spec("plotly")
    assert spec and spec.origin
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"


@cache
def map_style_id() -> str:
    """Return the id of the style element that plotly adds for maps. It differs between plotly's releases."""
    found = re.search(rb'getElementById\("([0-9a-f]{64})"\)', script().read_bytes())
    return found[1].decode() if found else "plotly-maps"

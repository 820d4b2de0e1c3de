"""Every name that the manual calls public can be imported, and takes the arguments that the release took."""

import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest
from typer.main import get_command

from station.cli import app

PINNED = json.loads(Path(__file__).with_name("public-0001.json").read_text(encoding="utf-8"))


def find(path):
    module, _, names = path.partition(":")
    found = import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    return found


@pytest.mark.parametrize("path", PINNED["python"])
def test_a_public_name_takes_the_arguments_that_it_took(path):
    found, old = find(path), PINNED["python"][path]
    if old is None:
        assert found is not None
        return
    now = inspect.signature(found).parameters
    positional = [name for name, it in now.items() if it.kind is it.POSITIONAL_OR_KEYWORD]
    assert positional[: len(old["positional"])] == old["positional"]
    assert set(old["keyword"]) <= set(now)
    named = (it for it in now.values() if it.kind not in (it.VAR_POSITIONAL, it.VAR_KEYWORD))
    assert {it.name for it in named if it.default is it.empty} <= set(old["required"])


@pytest.mark.parametrize("name", PINNED["commands"])
def test_a_command_keeps_its_flags(name):
    flags = {flag for it in get_command(app).commands[name].params for flag in it.opts}
    assert set(PINNED["commands"][name]) <= flags

"""`station init`: writes a starter bench and plan."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.common import say
from station.errors import StationError


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write them.")] = Path(),
) -> None:
    """Write a commented bench and plan to start from."""
    from station.config.examples import examples_dir

    bench, plan = folder / "bench.toml", folder / "plan.toml"
    starters = {bench: "benches", plan: "plans"}
    try:
        kept = [path for path in starters if path.exists()]
        if len(kept) == len(starters):
            cause = "bench.toml and plan.toml are already there, and were left as they are."
            raise StationError(cause, "Name another folder: station init DIR.", file=str(folder))
        folder.mkdir(parents=True, exist_ok=True)
        for path, kind in starters.items():
            if path not in kept:
                starter = (examples_dir() / kind / "starter.toml").read_bytes()
                with path.open("xb") as file:
                    file.write(starter)
            say(f"Kept {path}, which was already there." if path in kept else f"Wrote {path}.")
    except OSError as error:
        cause = f"The files cannot be written: {error.strerror}."
        raise StationError(cause, "Name a folder that you may write in.", file=str(folder)) from None
    shown = f'"{plan}"' if " " in str(plan) else plan
    say(f"Next, try the plan with no instruments: station run {shown} --sim")

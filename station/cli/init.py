"""`station init`: writes a starter bench and plan."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.common import say
from station.errors import StationError

CYCLERS = ("maccor", "neware", "arbin", "zketech", "keysight-n6700")  # each is an example bench


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write them.")] = Path(),
    cycler: Annotated[
        str | None, typer.Option(metavar="MAKER", help=f"Write a bench for a cycler: {', '.join(CYCLERS)}.")
    ] = None,
) -> None:
    """Write a commented bench and plan to start from."""
    from station.config.examples import examples_dir

    bench, plan = folder / "bench.toml", folder / "plan.toml"
    starters = {bench: f"benches/{_example_for(cycler)}", plan: "plans/starter"}
    try:
        kept = [path for path in starters if path.exists()]
        if len(kept) == len(starters):
            cause = "bench.toml and plan.toml are already there, and were left as they are."
            raise StationError(cause, "Name another folder: station init DIR.", file=str(folder))
        folder.mkdir(parents=True, exist_ok=True)
        for path, example in starters.items():
            if path not in kept:
                starter = (examples_dir() / f"{example}.toml").read_bytes()
                with path.open("xb") as file:
                    file.write(starter)
            say(f"Kept {path}, which was already there." if path in kept else f"Wrote {path}.")
    except OSError as error:
        cause = f"The files cannot be written: {error.strerror}."
        raise StationError(cause, "Name a folder that you may write in.", file=str(folder)) from None
    shown = _shown(plan)
    say(f"Next, try the plan with no instruments: station run {shown} --sim")
    if cycler:
        say(f"Then see what the cycler can do for it: station check {shown} --bench {_shown(bench)}")
    else:
        say(f"For a cycler's bench in place of this one, add --cycler with one of {', '.join(CYCLERS)}.")


def _shown(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)


def _example_for(cycler: str | None) -> str:
    """The example bench for a maker's name, or for a model's such as maccor-macnet."""
    if cycler is None:
        return "starter"
    for example in CYCLERS:
        if set(cycler.lower().split("-")) & set(example.split("-")):
            return example
    remedy = f"Name one of {', '.join(CYCLERS)}."
    raise StationError("There is no bench for that cycler.", remedy, key="--cycler")

"""`station simulate`: a bench's instruments, served in real time."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from station.cli.common import say
from station.errors import StationError

if TYPE_CHECKING:
    from sim.rig import Switch

LONGEST_LATENCY_S = 60.0


def simulate(
    bench_file: Annotated[Path, typer.Argument(metavar="BENCH", help="The bench file.")],
    plan_file: Annotated[
        Path | None, typer.Option("--plan", metavar="PLAN", help="Take the cells and faults from this plan.")
    ] = None,
    latency: Annotated[float, typer.Option(metavar="SECONDS", help="Delay each reply by this much.")] = 0.0,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Add a JSON line to this file as an output switches.")
    ] = None,
) -> None:
    """Serve a bench's instruments, simulated, at its loopback addresses until Ctrl-C."""
    import signal
    import time
    from contextlib import ExitStack, suppress

    from sim.serve import CannotServe, Server
    from sim.spec import CellSpec
    from station.config import read_bench, read_plan
    from station.config.plan import Simulate
    from station.simulation.build import build_rig

    if not 0 <= latency <= LONGEST_LATENCY_S:
        cause = f"A latency of {latency:g} s is not between 0 and {LONGEST_LATENCY_S:g} s."
        raise StationError(cause, "Give it in seconds: 0.005 is 5 ms.", key="--latency")
    bench = read_bench(bench_file)
    plan = read_plan(plan_file) if plan_file else None
    settings = plan.simulate if plan else Simulate(CellSpec())
    rig = build_rig(bench, settings, time.monotonic)
    ids = iter(plan.ids if plan else ())
    for channel in bench.channels:
        cell_id = next(ids, f"spare cell on {channel}")
        rig.add_cell(cell_id, settings.cells.get(cell_id, settings.default))
        rig.place(cell_id, channel)

    addresses = {name: instrument.address for name, instrument in bench.instruments.items()}
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        if log:
            rig.on_switch = _logger(stack.enter_context(_open_log(log)), time.time() - time.monotonic())
        try:
            server = stack.enter_context(Server(rig, addresses, latency))
        except CannotServe as error:
            key = f"instruments.{error.instrument}.address"
            raise StationError(error.cause, error.remedy, file=bench.source.name, key=key) from None
        say(f"SIMULATED bench ready. Channels with a cell: {len(bench.channels)}. Ctrl-C ends it.")
        for name, address in server.addresses.items():
            say(f"  {name}  {bench.instruments[name].model.name}  {address}", aside=True)
        while True:
            time.sleep(3600)


def _open_log(path: Path) -> TextIO:
    try:
        return path.open("a", encoding="utf-8")
    except OSError as error:
        cause = f"The log cannot be written: {error.strerror}."
        raise StationError(cause, "Name a file in a folder that you can write to.", file=str(path)) from None


def _logger(file: TextIO, unix_offset_s: float) -> Callable[["Switch"], None]:
    import json
    from dataclasses import asdict

    def write(switch: "Switch") -> None:
        fields = asdict(switch)
        time_s = fields.pop("time_s")
        if not switch.by_fault:
            del fields["by_fault"]
        line = json.dumps({"unix_s": time_s + unix_offset_s, "monotonic_s": time_s, **fields})
        print(line, file=file, flush=True)

    return write

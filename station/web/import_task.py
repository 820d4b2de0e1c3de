"""Imports the files of an upload. It runs in a worker process, as reading a log can take a minute."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from datetime import datetime
from pathlib import Path, PurePath
from typing import Any

from station.config.files import read_source
from station.config.logs import ChoiceNeeded, LogOptions
from station.config.source import Source
from station.errors import StationError
from station.importing import ImportRequest, import_files


def import_upload(
    db: Path, files: list[Path], form: Mapping[str, str], bench: Source, who: str
) -> dict[str, Any]:
    form = {name: value.strip() for name, value in form.items() if value.strip()}
    try:
        return {"run": import_files(db, _request(files, form, bench, who))}
    except ChoiceNeeded as needed:
        choices = [asdict(choice) | {"offers": list(choice.offers.items())} for choice in needed.choices]
        return {"cause": f"{PurePath(needed.file).name}: {needed.cause}", "choices": choices}
    except StationError as error:
        raise StationError(error.cause, error.remedy, file=PurePath(error.file).name, key=error.key) from None


def _request(files: list[Path], form: Mapping[str, str], bench: Source, who: str) -> ImportRequest:
    plans = [path for path in files if path.suffix.lower() == ".toml"]
    if len(plans) > 1:
        raise StationError("There is more than one plan among the files.", "Choose them again, with one.")
    try:
        started = datetime.fromisoformat(form["started"]) if "started" in form else None
        first_step = int(form["first_step"]) if "first_step" in form else None
    except ValueError:
        raise StationError("The date or the first step cannot be read.", "Correct it.") from None
    stated = [f"{name}={form[name]}" for name in ("leak", "ambient", "humidity", "accuracy") if name in form]
    return ImportRequest(
        files=[path for path in files if path not in plans],
        plan=Source(plans[0].name, read_source(plans[0]).text) if plans else None,
        letterhead=bench if bench.text else None,
        options=LogOptions(**{it.name: form.get(it.name) for it in fields(LogOptions)}),
        stated=stated + form.get("stated", "").splitlines(),
        first_step=first_step,
        started=started,
        who=who,
    )

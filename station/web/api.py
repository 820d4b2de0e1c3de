"""The JSON API. The pages act through it too."""

import asyncio
import math
import shutil
import tempfile
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query
from fastapi.responses import FileResponse, JSONResponse, Response
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from starlette.types import Receive, Scope, Send

from procedures.test import Verdict
from station.errors import StationError
from station.service import client
from station.store.browse import latest_events
from station.store.questions import get_question, get_questions
from station.store.records import Question, RunRecord
from station.store.results import question_json, results_json, run_json
from station.store.runs import find_runs, get_run, get_source, row_of
from station.store.samples import FIELDS, thin_samples
from station.store.stations import is_alive
from station.web.cycles import capacity_by_cycle
from station.web.security import Refusal
from station.web.site import Body, FileName, Here, Id, Json, PlanSource, Run, Site, Test, Who, missing

router = APIRouter(prefix="/api")
_TAKES_PLAN = {"requestBody": {"required": True, "content": {"application/toml": {}}}}
_TAKES_FILE = {"requestBody": {"required": True, "content": {"application/octet-stream": {}}}}
_BLANK = BeforeValidator(lambda value: value or None)  # as a form sends an empty field
_TYPES = {".ics": "text/calendar", ".csv": "text/csv", ".html": "text/html", ".zip": "application/zip"}

Seconds = Annotated[float | None, Query(allow_inf_nan=False)]
Offset = Annotated[int, Query(ge=0, le=10**9)]


class Search(BaseModel):
    text: str = Field("", max_length=200)
    cell: str = Field("", max_length=200)
    lot: str = Field("", max_length=200)
    verdict: Annotated[Verdict | None, _BLANK] = None
    since: Annotated[date | None, _BLANK] = None
    until: Annotated[date | None, _BLANK] = None
    limit: int = Field(50, ge=1, le=500)
    offset: int = Field(0, ge=0, le=10**9)

    def find(self, site: Site, extra: int = 0) -> list[RunRecord]:
        terms: Json = self.model_dump() | {"limit": self.limit + extra}
        with site.database.read() as connection:
            return find_runs(connection, **terms)


class Values(BaseModel):
    model_config = ConfigDict(extra="forbid")
    values: dict[str, Any] = {}


def _question(site: Here, question: Id) -> Question:
    try:
        with site.database.read() as connection:
            return get_question(connection, question)
    except StationError as error:
        raise missing(error) from None


Asked = Annotated[Question, Depends(_question)]


def _sheet_question(question: Asked) -> Question:
    if question.topic != "sheet":
        raise Refusal(404, f"Question {question.id} has no sheet.", "Answer it with its fields' values.")
    return question


Sheet = Annotated[Question, Depends(_sheet_question)]


class _Temporary(FileResponse):
    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            shutil.rmtree(Path(self.path).parent, ignore_errors=True)


def _made(site: Site, name: str, task: str, *arguments: object) -> Response:
    """A file that a child writes. Its name never holds a user's text."""
    target = Path(tempfile.mkdtemp(prefix="station-")) / name
    try:
        site.workers.files.run(task, site.settings.db, *arguments, target)
    except BaseException:
        shutil.rmtree(target.parent, ignore_errors=True)
        raise
    return _Temporary(target, filename=name, media_type=_TYPES.get(target.suffix))


def _control(site: Site, run_id: int, name: Literal["act", "answer"], *arguments: object) -> None:
    """Where no station holds the run, this means reading its plan and judging it, which a child does."""
    with site.database.read() as connection:
        holder = get_run(connection, run_id).station
    if is_alive(site.database, holder):
        getattr(client, name)(site.database, *arguments)
    else:
        site.workers.plans.run("unheld", site.settings.db, name, *arguments)


@router.get("/status")
def status(site: Here) -> Response:
    """The stations' channels and chambers, the unfinished runs, and the open questions."""
    found = site.status()
    ends = site.expected_ends(found["runs"])
    for run in found["runs"]:
        run["expected_end_unix_s"] = ends.get(run["run"])
    return JSONResponse(found)


@router.post("/off")
async def off(site: Here, who: Who) -> Json:
    """Switch every output off."""
    # On threads of its own, so that it never queues behind pages and reports.
    await asyncio.to_thread(client.all_off, site.database, who)
    return {}


@router.post("/check", openapi_extra=_TAKES_PLAN)
def check(site: Here, plan: PlanSource) -> Json:
    """Whether this bench can run the plan, how well, and in how long."""
    found: Json = site.workers.plans.run("check", plan, site.settings.bench)
    return found


@router.post("/runs", status_code=201, openapi_extra=_TAKES_PLAN)
def start(site: Here, plan: PlanSource, who: Who) -> Json:
    """Start the plan on the bench."""
    return {"run": site.workers.plans.run("start", site.settings.db, plan, site.settings.bench, who)}


@router.post("/rehearsals", status_code=201, openapi_extra=_TAKES_PLAN)
def rehearse(site: Here, plan: PlanSource) -> Json:
    """Dry-run the plan on a simulation of this bench. The reply comes when it has ended."""
    return {"run": site.workers.rehearsals.run("rehearse", site.settings.db, plan, site.settings.bench)}


@router.get("/runs")
def runs(site: Here, search: Annotated[Search, Query()]) -> Json:
    """Find runs, newest first."""
    return {"runs": [run_json(site.database, run) for run in search.find(site)]}


@router.get("/runs/{run}")
def results(site: Here, record: Run, steps: bool = False) -> Response:
    """The results, as `station results --json` prints them."""
    return JSONResponse(results_json(site.database, record.id, steps=steps))


@router.post("/runs/{run}/{action}")
def act(
    site: Here, record: Run, action: Literal["pause", "continue", "stop"], who: Who, cell: str | None = None
) -> Json:
    """Pause, continue or stop the run, or one of its cells."""
    _control(site, record.id, "act", action, record.id, who, cell)
    return {}


@router.get("/runs/{run}/journal")
def journal(
    site: Here, record: Run, limit: Annotated[int, Query(ge=1, le=5000)] = 200, offset: Offset = 0
) -> Json:
    """What happened besides steps, newest first."""
    with site.database.read() as connection:
        events = latest_events(connection, record.id, limit, offset)
    return {
        "events": [
            {
                "at_s": event.at_s,
                "kind": event.kind,
                "test": event.test_id,
                "text": event.text,
                "who": event.who,
            }
            for event in events
        ]
    }


@router.get("/runs/{run}/questions")
def questions(site: Here, record: Run) -> Response:
    """Every question, with its answer and then that answer's amendments."""
    with site.database.read() as connection:
        found = get_questions(connection, record.id)
    listed = [question_json(it) | {"answers": [row_of(answer) for answer in it.answers]} for it in found]
    return JSONResponse({"questions": listed})


@router.get("/runs/{run}/tests/{test}/samples")
def samples(
    site: Here,
    record: Test,
    from_s: Seconds = None,
    to_s: Seconds = None,
    points: Annotated[int, Query(ge=2, le=10_000)] = 1500,
) -> Response:
    """Samples for a curve: all of them if they are few, and otherwise about `points`."""
    with site.database.read() as connection:
        found = thin_samples(connection, record.id, from_s, to_s, points)
    return JSONResponse(
        {name: [None if math.isnan(it) else it for it in found[name].tolist()] for name in FIELDS}
    )


@router.get("/runs/{run}/tests/{test}/cycles")
def cycles(site: Here, run_record: Run, record: Test) -> Response:
    """Capacity against cycle, with its limit, for each current."""
    return JSONResponse(capacity_by_cycle(site.database, run_record, record))


@router.get("/runs/{run}/plan.toml")
def plan(site: Here, record: Run) -> Response:
    """The plan as it was written."""
    with site.database.read() as connection:
        text = get_source(connection, record.id, "plan").text
    headers = {"content-disposition": f'attachment; filename="run-{record.id}-plan.toml"'}
    return Response(text, headers=headers, media_type="application/toml")


@router.get("/runs/{run}/report.{kind}")
def report(site: Here, record: Run, kind: Literal["html", "pdf"]) -> Response:
    """The report."""
    return _made(site, f"run-{record.id}-report.{kind}", "report", record.id, kind)


@router.get("/runs/{run}/export/{format}")
def export(site: Here, record: Run, format: Literal["bdf", "csv", "xlsx", "parquet"]) -> Response:
    """What `station export` writes, as one ZIP file."""
    return _made(site, f"run-{record.id}-{format}.zip", "export", record.id, format)


@router.get("/calendar.ics")
def calendar(site: Here) -> Response:
    """When cells are due back from the shelf."""
    return _made(site, "station.ics", "calendar")


@router.post("/questions/{question}/answer")
def answer(site: Here, asked: Asked, body: Values, who: Who, amend: bool = False) -> Json:
    """Answer a question, or with `amend`, correct its answer."""
    _control(site, asked.run_id, "answer", asked.id, body.values, who, amend)
    return {}


@router.get("/questions/{question}/sheet.{kind}")
def blank_sheet(site: Here, asked: Sheet, kind: Literal["csv", "xlsx"]) -> Response:
    """A batch's inspection sheet, to fill in."""
    return _made(site, f"run-{asked.run_id}-sheet.{kind}", "blank_sheet", asked.run_id, kind)


@router.post("/questions/{question}/sheet", openapi_extra=_TAKES_FILE)
def take_sheet(site: Here, asked: Sheet, data: Body, name: FileName, who: Who, amend: bool = False) -> Json:
    """Answer with the filled sheet, as CSV or Excel."""
    site.workers.plans.run(
        "take_sheet", site.settings.db, asked.run_id, asked.id, name or "sheet", data, who, amend
    )
    return {}

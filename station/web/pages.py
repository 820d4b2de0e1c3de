"""Serves the bench page, the open questions, the start form, the list of runs and the sign-in."""

import asyncio
from collections import Counter
from typing import Annotated
from urllib.parse import parse_qs

from fastapi import APIRouter, Query, Request
from fastapi.responses import RedirectResponse, Response

from procedures.catalogue import STANDARDS
from station.store.browse import with_deviations
from station.store.stations import state_of
from station.web import api, form
from station.web.render import page
from station.web.security import cookie_name, cookie_value, matches_secret
from station.web.site import Body, Json, PlanSource, SiteDep

router = APIRouter(include_in_schema=False)
PAGE = 50
_MOST_CARDS = 24


def _fields(body: bytes) -> form.Form:
    return parse_qs(body.decode(errors="replace"))


def doing(channel: Json) -> str:
    """Return one word for a channel: the kind of its running step, or otherwise its state."""
    kind = channel.get("kind")
    if channel["state"] == "running" and kind in ("charge", "discharge", "rest", "operator"):
        return str(kind)
    return str(channel["state"])


def _matches(channel: Json, find: str, show: str) -> bool:
    names = (channel["channel"], channel.get("cell"), channel.get("chamber"))
    wanted = show in ("", channel["doing"]) or (show == "busy" and channel["state"] != "free")
    return wanted and any(find.strip().casefold() in name.casefold() for name in names if name)


@router.get("/")
def bench(request: Request, site: SiteDep, find: str = "", show: str = "", view: str = "") -> Response:
    status = site.status()
    for station in status["stations"]:
        channels = station["channels"]
        for channel in channels:
            channel["doing"] = doing(channel)
        station["tally"] = Counter(channel["doing"] for channel in channels)
        station["shown"] = [channel for channel in channels if _matches(channel, find, show)]
        station["cards"] = view == "cards" or (view != "table" and len(station["shown"]) <= _MOST_CARDS)
    ends = site.expected_ends(status["runs"])
    return page(request, "bench.html", **status, ends=ends, held=site.held(), find=find, show=show, view=view)


@router.get("/questions")
def questions(request: Request, site: SiteDep, find: str = "", offset: api.Offset = 0) -> Response:
    found = [it for it in site.status()["questions"] if find.casefold() in (it["cell"] or "").casefold()]
    return page(request, "questions.html", questions=found[offset:], find=find, offset=offset, size=PAGE)


@router.get("/new")
def new(request: Request) -> Response:
    return page(request, "start.html", standards=STANDARDS)


@router.get("/new/tests")
def offered_tests(request: Request) -> Response:
    cell, standard = form.read_cell(_fields(request.scope["query_string"]))
    return page(request, "offers.html", cell=cell, standard=standard, offers=form.offers(cell, standard))


@router.post("/new/plan")
def written_plan(body: Body) -> Response:
    return Response(form.write_plan(_fields(body)), media_type="application/toml")


@router.post("/new/check")
def checked_plan(request: Request, site: SiteDep, plan: PlanSource) -> Response:
    return page(request, "check.html", check=api.check(site, plan))


@router.get("/runs")
def runs(request: Request, site: SiteDep, search: Annotated[api.Search, Query()]) -> Response:
    found = search.find(site, extra=1)
    with site.database.read() as connection:
        deviating = with_deviations(connection, [run.id for run in found])
    # Checking that a station is running takes some milliseconds, so each is checked only once.
    distinct = {(run.state, run.station): run for run in found}
    known = {key: state_of(site.database, run) for key, run in distinct.items()}
    states = {run.id: known[run.state, run.station] for run in found}
    return page(request, "runs.html", runs=found, search=search, deviating=deviating, states=states)


@router.get("/login")
def login(request: Request, site: SiteDep) -> Response:
    return page(request, "login.html", wrong=False) if site.settings.token else RedirectResponse("/", 303)


@router.post("/login")
async def sign_in(request: Request, site: SiteDep, body: Body) -> Response:
    token, response = site.settings.token, RedirectResponse("/", 303)
    if token and not matches_secret(_fields(body).get("token", [""])[0].strip(), token):
        await asyncio.sleep(0.5)
        return page(request, "login.html", 401, wrong=True)
    if token:
        response.set_cookie(
            cookie_name(request), cookie_value(token), 30 * 86400, httponly=True, samesite="strict"
        )
    return response

"""Serves the page on which a new bench is set up, which exists only until the station has one."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Request
from fastapi import Body as JsonBody
from fastapi.responses import RedirectResponse, Response

from station.web.render import page
from station.web.security import HttpError
from station.web.site import Json, SiteDep

router = APIRouter(prefix="/setup", include_in_schema=False)


@router.get("")
def setup(request: Request, site: SiteDep) -> Response:
    from station.check.visits import WARNING
    from station.web.setup_task import models

    if not site.settings.needs_bench:
        return RedirectResponse("/", 303)
    return page(request, "setup.html", models=models(), warning=" ".join(WARNING.split()))


@router.post("/{action}")
def act(
    site: SiteDep,
    action: Literal["discover", "identify", "wire", "exercise", "save"],
    draft: Annotated[dict[str, Any], JsonBody()],
) -> Json:
    if not site.settings.needs_bench:
        raise HttpError(404, "This station already has its bench.", "Open the bench page.")
    reply: Json = site.workers.setups.run("set_up", site.settings.db, action, draft)
    return reply

"""Serves the page that imports other cyclers' logs, and takes the files that are dropped on any page."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi import Body as JsonBody
from fastapi.responses import Response

from station.config.files import MAX_TOML_BYTES
from station.config.logs import MAX_LOG_BYTES
from station.web.render import page
from station.web.site import Body, FileName, Json, SiteDep, Who

router = APIRouter(include_in_schema=False)


@router.get("/import")
def import_page(request: Request, site: SiteDep, upload: str = "") -> Response:
    names = [path.name for path in site.uploads.files(upload)] if upload else []
    plans = [name for name in names if name.lower().endswith(".toml")]
    return page(
        request, "import.html", upload=upload, plans=plans, logs=[it for it in names if it not in plans]
    )


@router.post("/import/uploads")
def begin_upload(site: SiteDep) -> Json:
    return {"upload": site.uploads.begin(), "piece_bytes": MAX_TOML_BYTES, "most_bytes": MAX_LOG_BYTES}


@router.post("/import/uploads/{upload}")
def add_piece(
    site: SiteDep, upload: str, name: FileName, body: Body, offset: Annotated[int, Query(ge=0)] = 0
) -> Json:
    site.uploads.add(upload, name, offset, body)
    return {}


@router.post("/import/uploads/{upload}/run")
def import_upload(
    site: SiteDep, upload: str, who: Who, fields: Annotated[dict[str, str], JsonBody()]
) -> Json:
    """Reply with the `run`, or with the `choices` that must be made first."""
    settings, files = site.settings, site.uploads.files(upload)
    reply: Json = site.workers.imports.run("import_logs", settings.db, files, fields, settings.bench, who)
    if "run" in reply:
        site.uploads.end(upload)
    return reply

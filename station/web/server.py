"""Runs the dashboard's web server. `launch` starts this module as a child process."""

import os
import socket

from station.errors import StationError
from station.log import log_library, start_logging
from station.web.child_processes import ParentPipe
from station.web.launch import Settings


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        why = os.strerror(number) if number > 0 else "No such address"
        raise StationError(
            f"The dashboard cannot listen on port {port} of {host}: {why}.",
            "Stop what uses that port, or name another with --port. --host must be this computer's.",
        ) from None


def main() -> None:
    parent = ParentPipe()
    settings: Settings = parent.payload
    start_logging(settings.db)
    log_library("uvicorn")
    try:
        listener = _listen(settings.host, settings.port)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each reply waits 40 ms

        import uvicorn

        from station.web.app import create_app

        app = create_app(settings)
    except StationError as error:
        parent.send_reply(vars(error))
        return
    config = uvicorn.Config(
        app,
        log_config=None,  # so that the traceback of a failed request reaches the station's log
        log_level="error",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        ws="none",
        lifespan="off",
        limit_concurrency=500,
    )
    parent.send_reply(listener.getsockname()[1])
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    main()

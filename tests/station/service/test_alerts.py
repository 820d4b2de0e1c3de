"""Alerts that really leave, for a server on the loopback."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from station.service.alerts import Alerts
from tests.station.rehearsal import HOUR, bench, fault, run

CAPACITY = 'clause = "7.3.2"\nrate = 0.2'
SECRET = "s3cret-t0ken"


@contextmanager
def webhook(status=200, release=None):
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if release:
                release.wait(60)
            received.append(f"{message['title']}\n{message['message']}")
            self.send_response(status)
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *args):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"json://127.0.0.1:{server.server_port}/{SECRET}?rto=60", received
        finally:
            server.shutdown()


def test_a_trip_a_lost_instrument_a_crash_a_question_and_a_finish_are_sent():
    mishaps = fault("no_cell", 5 * HOUR), fault("disconnect", 6 * HOUR, 60, instrument="load2")
    with webhook() as (url, received):
        alerts = Alerts([url])
        run(CAPACITY, *mishaps, fault("crash", 7 * HOUR), count=2, options={"alerts": alerts})
        alerts.close(60)
    text = "\n".join(received)
    for words in ("ch1 tripped", "load2 is lost", "station has stopped", "question", "2 finished 7.3.2"):
        assert words in text
    assert all(message.startswith("SIMULATED") for message in received)


def test_a_failing_alert_holds_nothing_up_and_its_secret_is_kept(tmp_path, caplog, capfd):
    release = threading.Event()
    with webhook(500, release) as (url, received):
        alerts = Alerts([url])
        text = f'{bench()}\n[alerts]\nurls = ["{url}"]'
        outcome = run(CAPACITY, bench=text, folder=tmp_path, options={"alerts": alerts})
        assert (outcome.verdicts, received) == (["pass"], [])  # the server has yet to answer the first
        release.set()
        alerts.close(0.5)
    assert not any(SECRET.encode() in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert SECRET not in caplog.text + "".join(capfd.readouterr())

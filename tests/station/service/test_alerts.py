"""Alerts that really leave, for a server on the loopback."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from station.service.alerts import Alerts, outbox_of, undelivered
from station.store.database import Database
from tests.station.harness import plan_text
from tests.station.processes import laboratory, station, steps_plan, until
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

        def do_GET(self):
            received.append("heartbeat")
            self.send_response(status)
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


def test_an_alert_is_kept_and_shown_until_a_later_station_delivers_it(tmp_path):
    db = tmp_path / "station.db"
    with webhook(500) as (url, _):
        alerts = Alerts([url], outbox_of(db))
        alerts.send("ch1 tripped", "It is too hot.")
        until(lambda: undelivered(db))
        alerts.close(60)
    Database(db, create=True).close()
    assert "ALERTS ARE NOT ARRIVING: 1 kept" in station(tmp_path, "status").stdout
    assert not any(SECRET in path.read_text() for path in outbox_of(db).iterdir())
    with webhook() as (url, received):
        Alerts([url], outbox_of(db)).close(60)
    assert received == ["ch1 tripped\nIt is too hot."] and undelivered(db) == []


@pytest.mark.parametrize(("status", "exit_status"), [(200, 0), (500, 3)])
def test_a_test_alert_says_whether_it_arrived(tmp_path, status, exit_status):
    with webhook(status) as (url, received):
        beat = url.replace("json:", "http:")
        (tmp_path / "bench.toml").write_text(f'{bench()}\n[alerts]\nurls = ["{url}"]\nheartbeat = "{beat}"')
        done = station(tmp_path, "alerts", "--bench", "bench.toml")
    assert (done.returncode, received[0].splitlines()[0], received[1]) == (
        exit_status,
        "A test alert",
        "heartbeat",
    )
    assert SECRET not in done.stdout + done.stderr


def test_an_address_of_no_known_service_is_refused_by_the_check(tmp_path):
    (tmp_path / "bench.toml").write_text(f'{bench()}\n[alerts]\nurls = ["slak://a/{SECRET}/c"]')
    (tmp_path / "plan.toml").write_text(plan_text(CAPACITY))
    done = station(tmp_path, "check", "plan.toml", "--bench", "bench.toml")
    assert done.returncode == 2 and "alerts.urls[1]" in done.stderr and SECRET not in done.stderr


def test_a_running_station_calls_its_heartbeat_and_does_not_store_its_address(tmp_path):
    with webhook() as (url, received), laboratory(tmp_path, f'[alerts]\nheartbeat = "http{url[4:]}"') as lab:
        assert lab.run(steps_plan("Rest for 1 s")).wait(60) == 0
    assert received == ["heartbeat"]
    assert not any(
        SECRET.encode() in path.read_bytes() for path in tmp_path.glob("station.*") if path.is_file()
    )

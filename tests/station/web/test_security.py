import asyncio
import re
import socket

import httpx
import pytest
from starlette.responses import Response

from station.config.files import MAX_TOML_BYTES
from station.web.launch import Settings
from station.web.security import SecurityMiddleware
from tests.station.web.served import TOKEN, plan


@pytest.fixture(scope="module")
def routes(client):
    paths = client.get("/api/openapi.json").json()["paths"]
    found = [(method, re.sub(r"\{\w+\}", "1", path)) for path in paths for method in paths[path]]
    assert ("post", "/api/off") in found
    return [*found, ("get", "/metrics"), ("get", "/api/openapi.json"), ("post", "/new/check")]


@pytest.mark.parametrize("headers", [{}, {"Authorization": "Bearer wrong"}, {"Authorization": TOKEN}])
def test_every_route_asks_for_the_token(stranger, routes, headers):
    assert {stranger.request(*route, headers=headers).status_code for route in routes} == {401}


def test_a_token_in_the_address_is_not_taken(stranger):
    assert stranger.get("/api/status", params={"token": TOKEN}).status_code == 401


def test_a_browser_signs_in_and_never_holds_the_token(stranger):
    for path in ("/", "/runs", "/new/tests"):
        assert stranger.get(path).headers["location"] == "/login"
    assert stranger.post("/login", data={"token": "wröng"}).status_code == 401
    assert not stranger.cookies
    cookie = stranger.post("/login", data={"token": TOKEN}).headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=strict" in cookie and TOKEN not in cookie
    assert stranger.get("/api/status").status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "document"},
        {"Host": "other.example"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Host": "127.0.0.1.other.example"},
        {"Host": "localhost:80@other.example"},
    ],
    ids=str,
)
def test_another_site_is_refused_even_with_the_token(client, routes, headers):
    replies = [client.request(*route, headers=headers) for route in routes]
    assert {reply.status_code for reply in replies} == {403}
    assert not any("access-control-allow-origin" in reply.headers for reply in replies)


def test_with_no_token_the_origin_and_host_still_count(served):
    assert served.get("/api/status").status_code == 200
    assert served.post("/api/off", headers={"Origin": "http://other.example"}).status_code == 403
    assert served.get("/", headers={"Host": "other.example"}).status_code == 403


def test_on_a_network_it_answers_to_addresses_and_its_own_name(tmp_path, bench):
    """With no socket, so that nothing listens beyond loopback."""
    guard = SecurityMiddleware(Response(), Settings(tmp_path, bench, "0.0.0.0", 0, TOKEN))

    async def status(host, token=TOKEN):
        async with httpx.AsyncClient(transport=httpx.ASGITransport(guard)) as client:
            headers = {"Host": host, "Authorization": f"Bearer {token}"}
            return (await client.get("http://localhost/api/status", headers=headers)).status_code

    for host in ("192.0.2.7:8000", "[2001:db8::7]:8000", socket.gethostname()):
        assert (asyncio.run(status(host)), asyncio.run(status(host, "wrong"))) == (200, 401)
    assert asyncio.run(status("other.example")) == 403


def test_another_site_may_link_to_a_page_but_not_frame_it(client):
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    assert client.get("/", headers=link).status_code == 200
    assert client.get("/", headers=link | {"Sec-Fetch-Dest": "iframe"}).status_code == 403


@pytest.mark.parametrize("path", ["/", "/api/status", "/nowhere", "/static/station.js", "/login"])
def test_every_reply_has_the_policy(client, stranger, path):
    for reply in (client.get(path), stranger.get(path)):
        policy = reply.headers["content-security-policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy and "http" not in policy
        assert reply.headers["x-content-type-options"] == "nosniff"


@pytest.mark.parametrize("path", ["/docs", "/redoc", "/static/%2e%2e/app.py"])
def test_nothing_else_is_served(client, path):
    assert client.get(path).status_code == 404


def test_a_body_is_limited_whether_or_not_it_states_its_length(client):
    body = b"#" * (MAX_TOML_BYTES + 1)
    assert client.post("/api/check", content=body).status_code == 413
    chunked = client.post("/api/check", content=iter([body[:600_000], body[600_000:]]))
    assert chunked.request.headers["transfer-encoding"] == "chunked"
    assert chunked.status_code == 413
    assert "1 MB" in chunked.json()["error"]["cause"]


@pytest.mark.parametrize("route", ["/api/check", "/api/runs", "/api/rehearsals"])
def test_an_uploaded_plan_runs_no_code(client, tmp_path, route):
    code, mark = tmp_path / "own.py", tmp_path / "ran"
    code.write_text(f"open({str(mark)!r}, 'w').close()")
    reply = client.post(route, content=plan(tests=[{"procedure": f"{code}:test"}]))
    assert reply.json()["error"]["cause"] == "An uploaded plan cannot name a file or run code."
    assert not mark.exists()


def test_an_uploaded_plan_reads_no_file(client, tmp_path):
    (cells := tmp_path / "cells.csv").write_text("id\nA1\n")
    text = plan(ids=()).replace("[cell]", f"[cell]\nlist = '{cells}'")
    error = client.post("/api/check", content=text).json()["error"]
    assert error["key"] == "cell.list" and "cannot name a file" in error["cause"]

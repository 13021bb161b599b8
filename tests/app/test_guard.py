"""Who is refused. Every request here goes to the app that the test has started."""

import asyncio
import json
import os
import pkgutil
import re
import socket
import stat
import sys
from importlib import import_module
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

from browser import wait_for
from cases import assert_refused, run_eit
from eit_fenicsx.app import routes
from running_app import run_app

PATHS = ["/", "/api/items", "/static/app/page/main.js", "/files/data/1/a.csv", "/nothing"]
METHODS = "GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "HEAD"


def open_socket(address, **headers):
    async def read_first():
        link = await websocket_connect(HTTPRequest(address, headers=headers))
        message = await link.read_message()
        link.close()
        return json.loads(message)

    return asyncio.run(read_first())


def test_the_printed_address_opens_the_page_and_all_that_it_loads(app):
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[0-9a-f]{48}", app.address)
    status, _, page = app.ask("GET", f"/?token={app.token}")
    assets = re.findall(r'(?:src|href)="(/[^"]+)"', page.decode())
    assert status == 200 and len(assets) > 5 and b"://" not in page
    assert {app.ask("GET", asset)[0] for asset in assets} == {200}
    assert {app.ask("GET", asset.removeprefix(f"/{app.token}"))[0] for asset in assets} == {403}


@pytest.mark.parametrize("method", METHODS)
def test_without_the_token_everything_is_refused(app, method):
    wrong = app.token[::-1], app.token[:-1], f"{app.token}0", "%C3%A9", ""
    for path in PATHS:
        targets = [path, *(f"/{t}{path}" for t in wrong), *(f"{path}?token={t}" for t in wrong)]
        for target in targets:
            status, _, body = app.ask(method, target)
            assert status == 403 and app.token.encode() not in body, target


def test_each_route_is_behind_the_guard(app):
    names = [f"{routes.__name__}.{found.name}" for found in pkgutil.iter_modules(routes.__path__)]
    patterns = [route[0] for name in names for route in import_module(name).ROUTES]
    assert len(patterns) > 15
    for pattern in patterns:
        path = re.sub(r"\(.*?\)(?=/|$)", "1", pattern)
        assert [app.ask(method, path)[0] for method in ("GET", "POST")] == [403, 403], path


def test_another_host_or_origin_is_refused_even_with_the_token(app):
    target, own = f"/{app.token}/api/items", f"127.0.0.1:{app.port}"
    for host in (f"other.invalid:{app.port}", "127.0.0.1", f"127.0.0.1.invalid:{app.port}"):
        assert app.ask("GET", target, headers={"Host": host})[0] == 403
        assert app.ask("GET", target, headers={"Host": host, "Origin": f"http://{host}"})[0] == 403
    for origin in ("http://other.invalid", "null", "", "http://127.0.0.1", f"https://{own}"):
        assert app.ask("GET", target, headers={"Origin": origin})[0] == 403
    assert app.ask("GET", target, headers={"Origin": f"http://{own}"})[0] == 200
    assert app.ask("GET", target, headers={"Host": f"localhost:{app.port}"})[0] == 200


def test_a_socket_needs_the_token_the_host_and_the_origin(app):
    address = app.locate_socket("api/changes")
    assert open_socket(address)["data"] == []
    for refused, headers in (
        (address.replace(f"/{app.token}", ""), {}),
        (address, {"Origin": "http://other.invalid"}),
        (address, {"Host": "other.invalid", "Origin": "http://other.invalid"}),
    ):
        with pytest.raises(HTTPClientError, match="403"):
            open_socket(refused, **headers)


def test_a_refusal_does_not_wait_for_the_body(app):
    with socket.create_connection(("127.0.0.1", app.port), timeout=60) as link:
        head = f"POST /api/uploads HTTP/1.1\r\nHost: 127.0.0.1:{app.port}\r\n"
        link.sendall(f"{head}Content-Length: 30000000\r\n\r\n".encode())
        assert link.recv(100).startswith(b"HTTP/1.1 403")


@pytest.mark.skipif(sys.platform != "linux", reason="reads the kernel's table of sockets")
def test_it_listens_on_loopback_only(app):
    tables = [path.read_text() for path in Path("/proc/net").glob("tcp*")]
    found = re.findall(rf"(?m)^ *\d+: (\w+):{app.port:04X} \S+ 0A ", "".join(tables))
    assert found == [f"{int.from_bytes(socket.inet_aton('127.0.0.1'), sys.byteorder):08X}"]


def test_every_answer_has_the_strict_policy_and_no_cookie(app):
    for target in (*PATHS, *(f"/{app.token}{path}" for path in PATHS)):
        headers = app.ask("GET", target)[1]
        policy = headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy and "unsafe" not in policy
        assert "frame-ancestors 'none'" in policy and "Set-Cookie" not in headers
        assert (headers["Referrer-Policy"], headers["Cache-Control"]) == ("no-referrer", "no-store")


def test_only_the_pages_own_files_and_those_of_items_are_served(app):
    id = app.folder.reserve("data")
    (app.folder.locate("data", id) / "a.html").write_text("<b>text</b>")
    for path in (
        "static/app/server.py",
        "static/app/page/../../../../eslint.config.js",
        "static/app/page/%2e%2e/%2e%2e/%2e%2e/eslint.config.js",
        f"files/data/{id}/..%2F..%2Feit-app.txt",
        f"files/data/{id}/..",
        "files/scratch/1/starting",
    ):
        assert app.ask("GET", f"/{app.token}/{path}")[0] == 404, path
    status, headers, _ = app.ask("GET", f"/{app.token}/files/data/{id}/a.html")
    assert (status, headers["Content-Type"]) == (200, "application/octet-stream")
    assert headers["Content-Disposition"].startswith("attachment")


@pytest.mark.parametrize("body", [b"", b"[1]", b"\xff", b"[" * 100_000, b"{}", b'{"files": [3]}'])
def test_a_malformed_request_gets_a_message(app, body):
    for path in ("uploads", "results", "setups", "examples", "drafts/drawing", "drafts/tables"):
        assert app.call(f"api/{path}", body, status=400)["error"].endswith(".")


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
def test_the_work_folder_is_private(app):
    app.upload({"rig.toml": b"not a setup"})
    modes = {stat.S_IMODE(app.folder.root.stat().st_mode)}
    modes |= {stat.S_IMODE(path.stat().st_mode) for path in app.folder.root.glob("scratch/*/")}
    assert modes == {0o700}


def test_a_taken_port_and_a_folder_of_other_files_are_refused(app, tmp_path):
    result = run_eit("app", "--no-browser", "--port", app.port, "--folder", "new", cwd=tmp_path)
    assert_refused(result, str(app.port), "--port 0")
    (tmp_path / "data" / "1").mkdir(parents=True)
    assert_refused(run_eit("app", "--no-browser", "--folder", ".", cwd=tmp_path), "other files")
    assert (tmp_path / "data" / "1").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="names a script as the browser")
@pytest.mark.slow
def test_the_browser_is_given_an_address_that_works_once_and_hides_the_token(tmp_path):
    (script := tmp_path / "open").write_text(f'#!/bin/sh\necho "$1" > {tmp_path}/opened\necho hi\n')
    script.chmod(0o700)
    with run_app(tmp_path / "work", flags=[], env=os.environ | {"BROWSER": str(script)}) as app:
        opened = wait_for(lambda: (file := tmp_path / "opened").exists() and file.read_text())
        assert app.token not in opened
        target = f"/?{urlsplit(opened.strip()).query}"
        status, headers, _ = app.ask("GET", target)
        assert (status, headers["Location"]) == (302, app.address)
        assert app.ask("GET", target)[0] == 403
        app.process.terminate()
        assert app.process.stdout.read() == ""

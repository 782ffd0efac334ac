import json
import logging
import re
import signal
import socket
from urllib.parse import quote, urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller.board import guard, listener, server
from controller.board.server import Board
from tests.board.staged import TOKEN, Stage, fetch, staged_views
from tests.support.mosquitto import wait_until
from tests.support.paths import ROOT

BEARER = f"Bearer {quote(TOKEN)}"
EVENT = '{"id": "1", "type": "A"}'


def act(stage, body=EVENT, kind="arrival", **headers):
    return fetch(f"{stage.url}page/in/{kind}", "POST", body, **{"authorization": BEARER, **headers})


def dial(stage):
    return socket.create_connection(("127.0.0.1", urlsplit(stage.url).port), timeout=30)


def test_an_action_with_the_token_reaches_the_daemon(stage):
    answer = act(stage, origin=stage.url.rstrip("/"))
    assert (answer.status, json.loads(answer.body)) == (200, {"id": None, "ok": True})
    assert stage.events == [("arrival", {"id": "1", "type": "A"})]


@pytest.mark.parametrize(
    ("asked", "status"),
    [
        ({"authorization": ""}, 401),
        ({"authorization": "Bearer "}, 401),
        ({"authorization": "Bearer wrong\xe9"}, 401),
        ({"authorization": f"Basic {quote(TOKEN)}"}, 401),
        ({"origin": "http://elsewhere.example"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"origin": "null"}, 403),
        ({"sec_fetch_site": "same-site"}, 403),
        ({"host": "rebound.example", "origin": "http://rebound.example"}, 421),
        ({"kind": "prices"}, 404),
        ({"body": " " * 5000 + EVENT}, 413),
    ],
)
def test_other_actions_do_not(stage, asked, status):
    assert act(stage, **asked).status == status
    assert stage.events == []


def test_guessing_locks_an_address_out_for_a_while(stage, monkeypatch):
    statuses = [act(stage, authorization="Bearer 1234").status for _ in range(guard.MAX_WRONG_TOKENS)]
    assert set(statuses) == {401}
    assert act(stage).status == 429
    monkeypatch.setattr(guard, "LOCKOUT_S", 0)
    assert act(stage).status == 200


def test_only_addresses_private_names_and_listed_names_are_answered(stage):
    ours = ["10.0.0.5:80", "[::1]:8080", "localhost", "dock", "dock.local.", "board.example.COM:443"]
    strange = ["example.com", "127.0.0.1.example.com", "localhost.example.com", "dock.local.example", "[::1"]
    answered = [host for host in ours + strange if fetch(stage.url, host=host).status == 200]
    assert answered == ours


def test_files_carry_the_policy_and_are_cached_by_edition(stage):
    page = fetch(stage.url)
    assert page.body.startswith(b"<!doctype html>")
    assert "default-src 'none'" in page.headers["content-security-policy"]
    assert "unsafe" not in page.headers["content-security-policy"]
    assert fetch(stage.url, if_none_match=page.headers["etag"]).status == 304
    assert fetch(f"{stage.url}static/..%2Fserver.py").status == 404


def test_healthz_says_what_is_wrong(stage):
    assert fetch(f"{stage.url}healthz")[::2] == (200, b"ok\n")
    stage.problem = "the control loop is stuck"
    assert fetch(f"{stage.url}healthz")[::2] == (503, b"the control loop is stuck\n")


def test_metrics_follow_the_views(stage):
    stage.show(staged_views(trouble=True, name=lambda name: f'{name}"\\'))
    families = list(text_string_to_metric_families(fetch(f"{stage.url}metrics").body.decode()))
    values = {(s.name, *sorted(s.labels.values())): s.value for family in families for s in family.samples}
    assert all(family.name.startswith("chargeroom_") for family in families)
    documented = set(
        re.findall(r"^\| `(chargeroom_\w+)`", (ROOT / "docs/monitoring.md").read_text(), re.MULTILINE)
    )
    assert documented == {family.name for family in families if "_process_" not in family.name}
    assert values["chargeroom_batteries", 'A"\\', "ready"] == 12
    assert values["chargeroom_batteries_doubtful", 'A"\\'] == 3
    assert values["chargeroom_trucks_waiting", 'B"\\'] == 2
    assert values["chargeroom_charger_state", 'C05"\\', "charging"] == 1
    assert values["chargeroom_charger_state", 'C05"\\', "offline"] == 0
    assert values["chargeroom_alarms", "critical", "inhibit"] == 1
    assert values["chargeroom_today_estimated_saving",] == 41.5


@pytest.mark.parametrize("query", ["", "from=2025-02-30&to=2025-03-01", "from=2025-03-02&to=2025-03-01"])
def test_a_bad_period_is_explained(stage, query):
    answer = fetch(f"{stage.url}page/report.json?{query}")
    assert answer.status == 400
    assert "date" in json.loads(answer.body)["error"]


def test_silent_and_surplus_connections_are_closed(stage, monkeypatch):
    monkeypatch.setattr(listener, "MAX_CONNECTIONS", 1)
    with dial(stage), dial(stage) as surplus:
        assert surplus.recv(1) == b""
    monkeypatch.setattr(listener, "MAX_CONNECTIONS", 9)
    monkeypatch.setattr(listener, "SILENCE_S", 0.05)
    with dial(stage) as silent:
        assert silent.recv(1) == b""


def test_a_body_that_never_ends_is_given_up(stage, monkeypatch):
    monkeypatch.setattr(server, "BODY_S", 0.05)
    assert act(stage, content_length="99").status == 408


def test_a_board_that_leaves_frees_its_place(stage, monkeypatch):
    monkeypatch.setattr(server, "MAX_BOARDS", 1)
    with dial(stage) as first:
        first.sendall(b"GET /page/views HTTP/1.1\r\nhost: localhost\r\n\r\n")
        wait_until(lambda: b"chargeroom_boards_open 1.0" in fetch(f"{stage.url}metrics").body)
        assert fetch(f"{stage.url}page/views").status == 503
    wait_until(lambda: b"chargeroom_boards_open 0.0" in fetch(f"{stage.url}metrics").body)


async def test_it_leaves_signals_and_logging_alone_and_reports_a_taken_port():
    before = signal.getsignal(signal.SIGTERM), list(logging.getLogger().handlers)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        board = Board("127.0.0.1", port, TOKEN, None, None, lambda: None, float)
        with pytest.raises(OSError, match="in use"):
            await board.start()
        await board.stop()
    await board.start()
    assert board.url == f"http://127.0.0.1:{port}/"
    assert (signal.getsignal(signal.SIGTERM), logging.getLogger().handlers) == before
    await board.stop()


def test_it_stops_quietly_with_a_board_open_that_reads_nothing(caplog):
    with socket.socket() as deaf:
        with Stage() as stage:
            deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            deaf.connect(("127.0.0.1", urlsplit(stage.url).port))
            stage.show(staged_views(2, 1500, name=lambda name: name * 400))
            deaf.sendall(b"GET /page/views HTTP/1.1\r\nhost: localhost\r\n\r\n")
            wait_until(lambda: b"data:" in deaf.recv(1024, socket.MSG_PEEK))
        with pytest.raises(ConnectionRefusedError):
            dial(stage)
    assert not caplog.records

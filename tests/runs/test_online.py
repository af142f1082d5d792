"""The real W&B client, online, against a stand-in server on loopback."""

import gzip
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import wandb
from helpers import read_result

from lit_anneal.record import tracking

pytest.importorskip("wandb", "0.31", reason="the stand-in knows only this client's queries")


class StandIn(BaseHTTPRequestHandler):
    """It knows a user, runs and their history. It refuses artifacts, and has an empty answer for the rest."""

    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = json.loads(gzip.decompress(body) if body[:2] == b"\x1f\x8b" else body)
        self.server.requests.append((self.path, request))
        query, variables, data = request.get("query", ""), request.get("variables") or {}, {}
        if "upsertBucket" in query:
            project = {"name": variables.get("project") or "p", "entity": {"name": "team"}}
            data = {
                "upsertBucket": {"bucket": {"id": "1", "name": variables.get("name"), "project": project}}
            }
        elif "createRunFiles" in query:
            data = {"createRunFiles": {"runID": "1", "uploadHeaders": [], "files": []}}
        elif "viewer" in query:
            data = {
                "viewer": {
                    "id": "1",
                    "entity": "team",
                    "username": "user",
                    "flags": "{}",
                    "teams": {"edges": []},
                }
            }
        is_refused = "rtifact" in query and "mutation" in query
        reply = json.dumps(
            {"errors": [{"message": "no artifacts"}]} if is_refused else {"data": data}
        ).encode()
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), StandIn) as own:
        own.requests, own.status = [], 200
        threading.Thread(target=own.serve_forever, daemon=True).start()
        wandb.teardown()
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{own.server_port}")
        monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
        monkeypatch.setattr(tracking, "_TIMEOUT_SECONDS", 10)
        yield own
        wandb.teardown()
        own.shutdown()


RUN = ["protocol=sa", "problem.size=3", "anneal.n_annealing=4", "wandb.mode=null", "out=run"]


def test_a_logged_in_run_goes_online(train, server):
    assert train(*RUN)[0] == 0
    streamed = "".join(json.dumps(request) for path, request in server.requests if "file_stream" in path)
    assert "best_energy" in streamed and not list(Path("run/wandb").glob("offline-run-*"))


def test_a_server_that_refuses_costs_no_anneal(train, server):
    server.status = 401
    status, output, _ = train(*RUN)
    assert status == 0 and "logging offline" in output and read_result("run")["steps"]


def test_dryrun_sends_nothing(train, server, monkeypatch):
    monkeypatch.setenv("WANDB_MODE", "dryrun")
    assert train(*RUN)[0] == 0 and server.requests == []

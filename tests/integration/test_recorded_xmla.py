"""Recorded exchanges of Excel, Cognos and SSAS, played through the proxy."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from tests.integration.servers import Server, send
from tests.proxy.protocols.wire import post

SESSION_ELEMENT = re.compile(r"<Session [^>]*>")
IDS = re.compile(r'(SessionId="|<DbpropMsmd\w+ID>|<ClientProcessID>)')


@pytest.fixture(scope="module")
def server():
    class Player(BaseHTTPRequestHandler):
        def do_POST(self):
            script.received.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(200)
            self.send_header("Content-Type", "text/xml")
            self.send_header("Content-Length", str(len(script.reply)))
            self.end_headers()
            self.wfile.write(script.reply)

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Player) as player:
        script = SimpleNamespace(url=Server(player.server_port).url, reply=b"", received=[])
        threading.Thread(target=player.serve_forever, daemon=True).start()
        yield script
        player.shutdown()


def play(server, proxy, recording, run):
    """Each run has ids of its own, as if the client had been started again. Gives the hits."""
    hits = 0
    for line in recording.read_text().splitlines():
        exchange = json.loads(line)
        if exchange["response"] is None:
            continue
        request, reply = (IDS.sub(rf"\g<1>{run}", exchange[side]) for side in ("request", "response"))
        server.reply, server.received = reply.encode(), []
        answer = send(proxy, post("/xmla", request, {"Content-Type": "text/xml"}), "alice")
        assert server.received == ([] if answer.is_hit else [request.encode()])
        if answer.is_hit and "SessionId" not in request:
            reply = SESSION_ELEMENT.sub("", reply)  # the server opened a session that nobody asked for
        if "DISCOVER_DATASOURCES" in request:
            reply = re.sub(r"<URL>http[^<]+", f"<URL>{proxy.url}/xmla", reply)
        assert answer.body.decode() == reply
        hits += answer.is_hit
    return hits


@pytest.mark.parametrize(
    ("name", "hits"),
    [
        ("excel-pivot", 50),  # all but two BeginSession, an EndSession and a call that names no catalog
        ("mondrian-cognos", 4),
        ("mondrian-excel2007", 2),  # the others run in a session whose beginning was not recorded
        ("mondrian-execute", 4),
        ("ssas-discover", 20),
        ("ssas-execute", 1),
    ],
)
def test_the_second_run_gets_the_recorded_answers_from_the_cache(server, proxy, shared, name, hits):
    recording = shared / "samples" / "xmla" / f"{name}.jsonl"
    play(server, proxy, recording, run=1)
    assert play(server, proxy, recording, run=2) == hits

import socket
import threading
import urllib.error
from urllib.parse import urlencode

import pytest

from proxy.demo import warehouse as warehouse_module
from proxy.demo.bibliography import PAPERS, Bibliography
from proxy.demo.servers import MAX_QUERY_BYTES, BadQuery, serving
from proxy.demo.warehouse import SALES, Warehouse
from tests.harness.process import DIRECT, wait_until

ENDLESS = "SELECT sum(hash(a.cents + b.cents)) FROM sales a, sales b"


@pytest.fixture(scope="module")
def warehouse():
    made = Warehouse()
    yield made
    made.close()


@pytest.fixture(scope="module")
def bibliography():
    return Bibliography()


def test_a_query_may_come_in_the_url_or_the_body_and_its_work_is_counted(warehouse):
    query = "SELECT count(DISTINCT (day, store, product, cents, units)) > 0, count(*) FROM sales"
    with serving(warehouse) as server:
        with DIRECT.open(f"{server.url}/?{urlencode({'query': query})}") as by_url:
            assert by_url.read().decode() == f"True\t{SALES}\n"
        with DIRECT.open(server.url, b"SELECT 'a' || chr(9) || 'b', NULL") as by_body:
            assert by_body.read() == b"a\\tb\t\\N\n"
        with pytest.raises(urllib.error.HTTPError, match="400") as refusal:
            DIRECT.open(server.url, b"SELECT FROM WHERE")
        refusal.value.close()
    assert server.work.requests == 3
    assert server.work.cpu_seconds > 0


def test_an_oversized_query_is_refused_unread(warehouse):
    with serving(warehouse) as server, socket.create_connection(server.server_address) as client:
        client.sendall(b"POST / HTTP/1.1\r\nContent-Length: %d\r\n\r\n" % (MAX_QUERY_BYTES + 1))
        assert client.recv(12) == b"HTTP/1.1 400"
    assert server.work.requests == 0


@pytest.mark.parametrize(
    "query",
    [
        "SELECT * FROM read_text('{folder}/note.csv')",
        "SELECT * FROM '{folder}/note.csv'",
        "SELECT * FROM glob('{folder}/*')",
        "COPY products TO '{folder}/out.csv'",
        "ATTACH '{folder}/out.db'",
        "SET enable_external_access = true",
        "DELETE FROM sales",
        "SELECT 1; DROP TABLE sales",
        "SELECT * FROM sales",
        "",
    ],
)
def test_the_warehouse_only_reads_its_own_tables(warehouse, tmp_path, query):
    (tmp_path / "note.csv").write_text("a,b\n1,2\n")
    with pytest.raises(BadQuery):
        warehouse.answer(query.format(folder=tmp_path))
    assert [path.name for path in tmp_path.iterdir()] == ["note.csv"]
    assert warehouse.answer("SELECT count(*) FROM sales") == f"{SALES}\n"


def test_an_endless_query_is_stopped(warehouse, monkeypatch):
    monkeypatch.setattr(warehouse_module, "MAX_SECONDS", 0.1)
    with pytest.raises(BadQuery, match="Interrupted"):
        warehouse.answer(ENDLESS)


def test_closing_stops_what_runs(monkeypatch):
    monkeypatch.setattr(warehouse_module, "MAX_SECONDS", 3600)
    warehouse, refusals = Warehouse(), []

    def ask():
        try:
            warehouse.answer(ENDLESS)
        except BadQuery as refusal:
            refusals.append(refusal)

    (thread := threading.Thread(target=ask, daemon=True)).start()
    wait_until(lambda: warehouse._running)
    warehouse.close()
    thread.join()
    assert len(refusals) == 1


def test_the_bibliography_answers_one_item_a_line(bibliography):
    assert bibliography.answer("count(/bib/paper)") == f"{PAPERS}\n"
    assert bibliography.answer("/bib/paper[position() < 3]/@key") == "p0\np1\n"
    assert bibliography.answer("/bib/paper[1]/author[1]") == "<author>Bababa</author>\n"
    assert bibliography.answer("1 = 2") == "false\n"


@pytest.mark.parametrize("query", ["for $p in //paper return $p", "doc('bib.xml')", "//*", "", "\0"])
def test_the_bibliography_refuses_what_is_not_a_modest_xpath(bibliography, query):
    with pytest.raises(BadQuery):
        bibliography.answer(query)

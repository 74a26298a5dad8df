import pytest

from proxy.protocols import memory
from tests.proxy.protocols.wire import NOW, execute, get, interpreter, post, read


def in_cdata(request_id):
    request = execute("X", DbpropMsmdRequestID="1")
    text = f"<![CDATA[SELECT [<DbpropMsmdRequestID>{request_id}<] ON 0 FROM [Sales]]]>"
    return request._replace(body=request.body.replace(b">X<", f">{text}<".encode()))


@pytest.mark.parametrize(
    ("build", "is_noise"),
    [
        (lambda each: get("/a", {"X-Request-Id": each}), True),
        (lambda each: post("/", "SELECT 1", query_id=f"{each} \u00fc"), True),
        (lambda each: post("/", "SELECT 1", {"X-ClickHouse-Query-Id": each}, query_id="first"), True),
        (lambda each: execute(DbpropMsmdRequestID=each, DbpropMsmdActivityID="0", ClientProcessID="7"), True),
        (lambda each: get("/a", query_id=each), False),
        (lambda each: get("/rest/db", query="$query_id", query_id=each), False),
        (lambda each: post(f"/?param_a=?query_id={each}", "SELECT {a:String}"), False),
        (in_cdata, False),
    ],
)
def test_a_request_that_differs_only_in_its_ids_is_not_parsed_again(build, is_noise):
    face = interpreter()
    first, second = face.read(build("1"), NOW), face.read(build("2"), NOW)
    assert second == read(build("2"))
    assert (second.detail is first.detail) == is_noise


def test_readings_are_remembered_within_a_bound(monkeypatch):
    monkeypatch.setattr(memory, "MAX_BYTES", 100_000)
    face = interpreter()
    first = face.read(get("/0"), NOW)
    assert face.read(get("/0"), NOW) is first
    for number in range(1, 100):
        face.read(get(f"/{number}"), NOW)
    assert face.read(get("/0"), NOW) is not first
    assert face.read(get("/0"), NOW) == first

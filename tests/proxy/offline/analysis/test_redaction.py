import re

import pytest

from logmining.events import Query
from proxy.offline.analysis.literals import without_values
from tests.harness.journals import analyze, write_journal

# Every secret holds "zq" or 4711.
PLANTED = {
    "sql": [
        "SELECT total FROM orders WHERE city = 'zq' AND id IN (4711, 47110) -- zq",
        'SELECT /* zq */ total FROM orders WHERE city = "zq" AND n = 0x4711 AND m = 4711e3',
        r"SELECT `total` FROM orders WHERE a = 'it\'s zq' AND b = 'zq'",
        r"SELECT total FROM orders WHERE a = 'c:\' AND b = 'zq' AND c = 'd:\'",
        "SELECT $$zq$$, $zq$ zq $zq$, q'[zq's zq]', E'zq', r'zq', ['zq'] FROM orders # zq",
        "SELECT total FROM file('/data/zq.csv') WHERE a = 'zq",
        "SELECT total FROM zquser.orders JOIN tmp_zqmail USING (id)",
        "SELECT total FROM orders WHERE " + " OR ".join(f"id = 'zq{n}'" for n in range(100)),
        f"SELECT total FROM orders WHERE a = '{'zq ' * 10_000}'",
        "SELECT 1; GRANT admin TO zq",
        "INSERT INTO orders FORMAT CSV zq,4711",
        "WITH 1 AS a INSERT INTO orders FORMAT CSV zq",
        "SET ROLE zq",
        "zq went wrong",
    ],
    "mdx": [
        "SELECT {[Store].[zq].[zq], [Store].&[zq]&[4711]} ON 0 FROM [Sales] WHERE [zq] // zq",
        "SELECT [zq].Children ON 0, Store.zq.zq.Children ON 1 FROM [Sales] WHERE (zq, Time.&zq, zq.Parent)",
        "SELECT [Store].[zq].[City].Members ON 0 FROM [Sales] WHERE [Store].[zq].&[zq]",
        "WITH MEMBER [Store].[zq] AS '[Store].[zq] * 4711' SELECT StrToSet(\"zq\") ON 0 FROM [Sales]",
        "UPDATE CUBE [Sales] SET [zq] = 4711",
    ],
    "xquery": [
        "doc('/data/zq.xml')/bib/book[author = \"zq\"][year > 4711]/title (: zq :)",
        "declare namespace n = 'zq'; for $b in db:get('zq')//b return <a b=\"zq\">zq<!-- zq -->{Q{zq}c}</a>",
        "collection('zq')/bib/book[title = 'zq",
        "ALTER PASSWORD zq zq",
        "open zq",
        "RUN /data/zq.xq",
    ],
    "url": [
        "/cities/zq/4711/map.png?q=zq&zq#zq",
        "/zq",
        "/~zq/index.html?4711=1",
        "/zquser/files",
        "http://zq:zq@zq.example/search?zq",
    ],
}
SECRET = re.compile("zq|4711(?![0-9]{3})", re.IGNORECASE)


def outputs(folder, *flags):
    folder = folder / "zq-folder"
    folder.mkdir(exist_ok=True)
    requests = [{"language": language, "query": text} for language in PLANTED for text in PLANTED[language]]
    requests.append({"query": "SELECT {p:String}", "params": [["p", "zq"]], "context": [["database", "zq"]]})
    sessions = [[each | {"user": user} for each in requests] for user in ("ZQuser", "zqmail@example.org")]
    log = write_journal(folder / "zq.jsonl", sessions, route="zq", client="zq", session="zq")
    with log.open("a") as file:
        file.write('{"ts": "zq", "user": "ZQuser", "language": "sql", "query": "SELECT 1"}\n')
    (folder / "zq-notes.txt").write_text("no log")
    files = {kind: folder.parent / f"out.{kind}" for kind in ("html", "graphml", "dot")}
    writing = [word for kind, file in files.items() for word in (f"--{kind}", file)]
    as_json, as_text = analyze(folder, "--json", *writing, *flags), analyze(folder, "--newest", 0, *flags)
    assert as_json.document["requests"] == 2 * len(requests) and as_json.document["skipped_lines"] == 1
    printed = {"json": as_json.out, "notes": as_json.err, "text": as_text.out + as_text.err}
    return printed | {kind: file.read_text() for kind, file in files.items()}


def secrets_in(text):
    """Fractions and the hashes of the page's policy hold any characters."""
    text = re.sub(r"sha256-[\w+/=]+|[0-9]\.[0-9]+", "", text)
    return [text[max(0, found.start() - 60) : found.end() + 20] for found in SECRET.finditer(text)]


def test_the_planted_secrets_show_in_every_plain_output(tmp_path):
    assert all(secrets_in(text) for text in outputs(tmp_path).values())


@pytest.mark.parametrize("level", ["templates", "queries"])
def test_no_planted_secret_shows_in_any_redacted_output(tmp_path, level):
    for name, text in outputs(tmp_path, "--redact", "--chain", level).items():
        assert not secrets_in(text), name
        assert name == "notes" or "orders" in text


@pytest.mark.parametrize(
    ("language", "text", "left"),
    [
        (
            "sql",
            "SELECT a,\n b FROM t1 /* x */ WHERE c IN (1, 2, 3, 4, 5)",
            "SELECT a, b FROM t1 WHERE c IN (?, …)",
        ),
        ("sql", 'SELECT "t"."a" FROM "t" WHERE b = "x"', 'SELECT "t"."a" FROM "t" WHERE b = ?'),
        ("sql", "SELECT `a` FROM `t` WHERE b = 'x' AND c", "SELECT `a` FROM `t` WHERE b = ? AND c"),
        ("sql", "insert into t values (1)", "insert …"),
        ("mdx", "SELECT [Store].Members ON ROWS FROM [Sales] WHERE [Time].[1997]", None),
        ("mdx", "DISCOVER MDSCHEMA_CUBES", "DISCOVER MDSCHEMA_CUBES"),
        (
            "xquery",
            "for $b in /bib/book[@year > 1991] return <a>x</a>",
            "for $b in /bib/book[@year > ?] return <a>?</a>",
        ),
        ("url", "/search/books/7?q=x&page=2", "/search/*/*?q=?&page=?"),
    ],
)
def test_the_structure_is_left(language, text, left):
    assert without_values(Query(language, text)) == (left or text.replace("[1997]", "?"))

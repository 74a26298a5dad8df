"""What each language's tree holds, what it ignores, and what has none."""

from contextlib import suppress
from importlib import import_module

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clustering.trees.forms import form_of, tree_of
from clustering.trees.paths import MAX_EDGES, NoTree, describe, grow
from logmining.events import LANGUAGES, Query


def label(language, text, **rest):
    return describe(tree_of(Query(language, text, **rest)))


@pytest.mark.parametrize(
    "text",
    [
        "/bib/book[author/last = 'Suciu']/title",
        "doc('bib.xml')/bib/book[./author[last eq 'x']]/title/text()",
        "for $b in /bib/book where $b/author/last = 'Abiteboul' return $b/title",
        "for $b at $i in db:open('a')/bib/book, $a in $b/author let $l as xs:string? := $a/last"
        " where $l != '' order by $l descending empty least"
        " return <price year='{$i}'>where {$b/title}</price>",
        "let $bs := for $b in /bib/book where some $a in $b/author satisfies $a/last return $b"
        " return $bs/title",
        "/bib/book/author/last[. = 'x']/../../title",
        "/child::bib/child::book/author/last/ancestor::book/title",
        "/bib/book/author[last]/following-sibling::title",
        "(: /other/path :) (/bib/book)[contains(author/last, '/not/a/path')] ! element year { title }",
        "xquery version '3.1'; declare variable $d external; declare variable $b := $d/bib/book;"
        " declare function local:t($x as element()) as item()* { if ($x/author/last) then $x/title else () };"
        " local:t($b) => string-join(', ')",
        "for $b in /bib/book group by $k := $b/author/last count $n"
        " return map { $k : [$b/title], 'n': -$n * 2 }",
        "for $b in /bib/book return typeswitch ($b/author) case $a as element(author) return $a/last"
        " default return try { $b/title } catch * { () }",
        "for $b in /bib/book return switch ($b/author/last) case 'a' case 'b' return 1"
        " default return $b/title",
        "/bib/book[author/last contains text 'a' using stemming]/title[. instance of element()]",
    ],
)
def test_equivalent_xqueries_have_one_tree(text):
    assert label("xquery", text) == "bib/book/{author/last, title}"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        # The paper's Q1 asks for the title, author, section and price of a book.
        (
            "for $b in document('book.xml')/book where $b/title = 'XML' and $b/price < 30"
            " return <result>{$b/author, $b/section}</result>",
            "book/{author, price, section, title}",
        ),
        ("//book[@year > 1991]/(title | price)", "book/{@year, price, title}"),
        ("for $x in /a return (for $x in $x/b return $x/c, $x/d)", "a/{b/c, d}"),
        ("/for/return[if * div > 1]/map", "for/return/{div, if, map}"),
        (
            "declare function local:f($s) { $s/title, local:f($s/section) }; local:f(/book)",
            "book/{section, title}",
        ),
        ("count(//figure)", "figure/*"),
        ("db:list()", "functions/db:list"),
    ],
)
def test_xquery(text, expected):
    assert label("xquery", text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "SELECT {[Measures].[Units]} ON 0, [Store].[City].Members ON 1"
            " FROM [Sales] WHERE [Time].[2024].[Q1]",
            "sales/{measures/units, slicer/time, store/city}",
        ),
        (
            "select Measures.Units on columns, Store.[City].members on rows from Sales where (Time.[2023])",
            "sales/{measures/units, slicer/time, store/city}",
        ),
        ("SELECT [Store].[USA].[WA].Children ON 0 FROM [Sales]", "sales/store"),
        ("SELECT [Date].[Calendar].[Year].&[2024].Lag(1) ON 0 FROM [Sales]", "sales/date/calendar/year"),
        ("SELECT Date.Year.&[2024] ON 0 FROM [Sales]", "sales/date/year"),
        (
            "WITH MEMBER [Measures].[Twice] AS '2 * [Measures].[Units]' SET [Top] AS [Store].[City].Members"
            " SELECT [Measures].[Twice] ON 0, [Top] DIMENSION PROPERTIES [Store].[Size] ON 1 FROM [Sales]",
            "sales/{measures/units, store/city}",
        ),
        (
            "SELECT FROM (SELECT [Store].[USA] ON 0 FROM [Sales]) WHERE [Measures].[Units]",
            "sales/{measures/units, store}",
        ),
        ("SELECT FROM [Sales] WHERE Head([Time].Members).Item(0)", "sales/slicer/time"),
        ("SELECT * FROM $SYSTEM.MDSCHEMA_CUBES", "system/mdschema_cubes"),
    ],
)
def test_mdx(text, expected):
    assert label("mdx", text) == expected


def test_a_discover_is_about_its_rowset_and_restrictions():
    found = label("mdx", "DISCOVER MDSCHEMA_LEVELS", params=(("CUBE_NAME", "Sales"),))
    assert found == "DISCOVER/MDSCHEMA_LEVELS/CUBE_NAME"


def test_an_mdx_form_follows_levels_and_measures_but_not_members():
    def form(measure="Units", level="City", member="2024"):
        axes = f"[Measures].[{measure}] ON 0, [Store].[{level}].Members ON 1"
        return form_of(Query("mdx", f"SELECT {axes} FROM [Sales] WHERE [Time].[{member}]"))

    assert form() == form(member="2023")
    assert len({form(), form(measure="Revenue"), form(level="State")}) == 3


@pytest.mark.parametrize(
    "text",
    [
        "SELECT city, sum(units) FROM sales WHERE year = 2024 GROUP BY city",
        'select S.City as "c", SUM(s.units) u from shop.Sales_2024_01 s where s.year in (1, 2) group by "c"',
        "SELECT `city`, sum(units) FROM sales PREWHERE year = {y:UInt16} GROUP BY 1 FORMAT JSON",
        "SELECT TOP 5 [city], sum(units) FROM sales WHERE year > 1 GROUP BY city",
        "WITH t AS (SELECT city, sum(units) AS u FROM sales WHERE year = 1 GROUP BY city) SELECT u FROM t",
        "SELECT x.u FROM (SELECT city, sum(units) AS u FROM sales WHERE year = 1 GROUP BY city) x",
    ],
)
def test_equivalent_sql_has_one_tree(text):
    assert label("sql", text) == "sales/{columns/units, filters/year, groups/city}"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("SELECT a.x FROM a JOIN b ON a.id = b.ref", "a/{columns/x, filters/id}, b/filters/ref"),
        (
            "SELECT * FROM a WHERE EXISTS (SELECT 1 FROM b WHERE k = a.id)",
            "a/{columns/*, filters/id}, b/filters/k",
        ),
        ("SELECT x FROM a UNION ALL SELECT y FROM b", "a/columns/x, b/columns/y"),
        ("SELECT count(*) FROM a", "a/*"),
        ("SELECT n FROM nearby(1.5, 'secret')", "nearby/columns/n"),
        ("SELECT version()", "select/version"),
    ],
)
def test_sql(text, expected):
    assert label("sql", text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("/api/orders/1234/items?sort=price&user=ann", "/api/orders/*/items/{?sort, ?user}"),
        ("/day/2024-01-31/caf%C3%A9.html#top", "/day/*/café.html"),
        ("http://ann@Example.org/search?some+words", "example.org/search"),
        ("/", "/*"),
    ],
)
def test_url(text, expected):
    assert label("url", text) == expected


def doubling_functions(count):
    calls = (
        f"declare function local:f{n}($x) {{ local:f{n + 1}($x), local:f{n + 1}($x) }};" for n in range(count)
    )
    return "".join(calls) + "local:f0(/a)"


@pytest.mark.parametrize(
    ("language", "text"),
    [
        ("xquery", "for $b in /bib/book return"),
        ("xquery", "these are just words"),
        ("xquery", "<a>{/bib/book}"),
        ("xquery", "(" * 100 + "/a/b" + ")" * 100),
        ("xquery", doubling_functions(50)),
        ("xquery", "/a/b, " * 20_000 + "1"),
        ("mdx", "SELECT [Store].[USA] ON 0"),
        ("mdx", "SELECT " + "{" * 100 + "[Store].[USA]" + "}" * 100 + " ON 0 FROM [Sales]"),
        ("sql", "SELECT FROM WHERE ("),
        ("sql", ""),
        ("sql", "SELECT " + "(" * 100 + "x" + ")" * 100 + " FROM t"),
        ("sql", "SELECT " + "date(" * 50 + "x" + ")" * 50 + " FROM t"),  # exponential for sqlglot
        ("cobol", "DISPLAY 'A'"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_malformed_or_past_a_limit_has_no_tree(language, text, caplog):
    assert not tree_of(Query(language, text))
    assert not caplog.records


def test_a_long_list_does_not_count_against_the_limit():
    numbers = ", ".join(map(str, range(20_000)))
    assert label("sql", f"SELECT a FROM t WHERE b IN ({numbers})") == "t/{columns/a, filters/b}"


def test_a_wide_tree_is_cut_and_still_a_tree_with_a_short_label():
    tree = grow(("t", f"a{number}", "b") for number in range(400))
    assert len(tree) == MAX_EDGES
    assert all(len(edge) == 2 or edge[:-1] in tree for edge in tree)
    assert describe(tree).endswith("and 388 more")


WORDS = (
    "for let $x in := return where if then else ( ) [ ] { } / // @ :: . .. , ; * ? => <a> </a> 'x' 1 "
    "declare function variable switch case default as element select from join on with member & [a] group by"
)


@pytest.mark.parametrize("language", LANGUAGES)
@given(st.lists(st.sampled_from(WORDS.split()), max_size=14))
def test_any_text_gives_a_prefix_closed_tree_or_none(language, words):
    # Not through tree_of, which would hide any other exception.
    with suppress(NoTree):
        tree = grow(import_module(f"clustering.trees.{language}").paths_of(Query(language, " ".join(words))))
        assert all(len(edge) == 2 or edge[:-1] in tree for edge in tree)

"""XQuery over the BaseX bibliography, with known topics and known rules between them."""

from collections import Counter
from itertools import pairwise

from clustering.clusterer import Clusterer
from logmining.events import Query

# The record, the field that is filtered on, the fields always read, and those sometimes read.
TOPICS = {
    "articles by author": ("article", "author", ["title", "journal"], ["@key", "note"]),
    "article pages": ("article", "year", ["pages", "volume"], ["number"]),
    "papers by venue": ("inproceedings", "booktitle", ["title", "@key"], ["crossref", "url"]),
    "papers by author": ("inproceedings", "author", ["year", "pages"], ["ee"]),
    "books by publisher": ("book", "publisher", ["title"], ["isbn"]),
    "book authors": ("book", "year", ["author", "editor"], ["series"]),
}
NAMES = list(TOPICS)
POSITIVE = {(NAMES[0], NAMES[2]), (NAMES[3], NAMES[4])}
NEGATIVE = {(NAMES[1], NAMES[5]), (NAMES[4], NAMES[0])}


def next_topic(chance, topic):
    """A positive rule holds more often than not, a negative one always, and the rest is chance."""
    for first, second in POSITIVE:
        if topic == first and chance.random() < 0.5:
            return second
    return chance.choice([name for name in NAMES if (topic, name) not in NEGATIVE])


def spell(chance, topic):
    """A query of this topic in a text that has not been seen, nor has its template."""
    record, field, always, sometimes = TOPICS[topic]
    fields = always + [name for name in sometimes if chance.random() < 0.3]
    chance.shuffle(fields)
    x, value = f"$v{chance.getrandbits(40):x}", f"'{chance.getrandbits(40):x}'"
    steps = ", ".join(f"{x}/{name}" for name in fields)
    return chance.choice(
        [
            f"for {x} in /dblp/{record} where {x}/{field} = {value} return <hit>{{{steps}}}</hit>",
            f"let {x} := doc('dblp')/dblp/{record}[contains({field}, {value})] return ({steps})",
            f"let {x} := {value} return /dblp/{record}[{field} = {x}]/({' | '.join(fields)})",
        ]
    )


def sessions(chance, count, length=12):
    """Each is a list of (topic, query). One query in thirty has no topic."""
    for _ in range(count):
        topic, session = chance.choice(NAMES), []
        for _ in range(length):
            if chance.random() < 1 / 30:
                session.append((None, Query("xquery", f"/dblp/odd{chance.getrandbits(30)}/title")))
            session.append((topic, Query("xquery", spell(chance, topic))))
            topic = next_topic(chance, topic)
        yield session


def cluster(queries, clusterer=None):
    clusterer = clusterer or Clusterer()
    return clusterer.cluster(Counter(map(clusterer.note, queries)))


def count_pairs(forms_by_session):
    return Counter(pair for forms in forms_by_session for pair in pairwise(forms))

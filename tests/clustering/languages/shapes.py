from clustering.languages.templates import parameterize
from logmining.events import Query


def shape(language, text, **fields):
    return parameterize(Query(language, text, **fields))


def refill(language, text, *values):
    query = shape(language, text).template.fill(values)
    return query and query.text

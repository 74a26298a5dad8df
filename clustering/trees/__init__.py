"""Query trees: what a query is about, without its literals, spelling or order."""

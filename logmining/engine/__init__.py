"""The mining engine: level-wise Apriori over chunks, through a knowledge cache.

A query goes down one way. `cube` cuts it into chunks. `apriori` (or `estmerge`, under a taxonomy)
walks the levels of each. `tally` answers what `cache` knows and has `workers` count the rest.
"""

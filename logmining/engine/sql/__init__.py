"""`rules()`, `itemsets()` and `trend()` as SQL aggregates.

`parsing` turns the text into a question and a selection of rows. `warehouse` holds the tables in
DuckDB, `names` binds the selection to their columns, and `extraction` runs it to get the facts.
"""

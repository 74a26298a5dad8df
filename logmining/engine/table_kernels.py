"""The inner loops that read only tables of itemsets, and no baskets. The invariants are in `kernels`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from logmining.engine.kernels import Ids, Longs, Table, kernel, unsigned


@kernel
def name_pairs(singles: Table, bases: Longs, cells: Longs, out: Table) -> None:
    """The table of these ascending cells."""
    a = 0
    for row in range(len(cells)):
        while a + 1 < len(singles) and cells[row] >= bases[a + 1] + a + 2:
            a += 1
        out[row, 0] = singles[a, 0]
        out[row, 1] = singles[a, 1]
        out[row, 2] = singles[cells[row] - bases[a], 1]


@kernel
def place_pairs(pairs: Table, singles: Table, ranks: Longs, width: int, bases: Longs, cells: Longs) -> None:
    """Write each pair's cell in a triangle where `singles` have these `ranks`; -1 if it is not of them."""
    rank = np.zeros(width, np.int64)  # plus one
    start = stop = 0
    for row in range(len(pairs)):
        if row == 0 or pairs[row, 0] != pairs[row - 1, 0]:
            for single in range(start, stop):
                rank[singles[single, 1]] = 0
            start = stop
            while stop < len(singles) and singles[stop, 0] <= pairs[row, 0]:
                if singles[stop, 0] == pairs[row, 0]:
                    rank[singles[stop, 1]] = ranks[stop] + 1
                stop += 1
        a, b = rank[unsigned(pairs[row, 1])], rank[unsigned(pairs[row, 2])]
        cells[row] = bases[a - 1] + b - 1 if a and b else -1


@kernel
def translate(table: Table, groups: Ids, items: Ids) -> tuple[Table, Longs]:
    """The table in other numbers, without the rows that get a -1; and which rows are left."""
    out, places = np.empty(table.shape, np.int32), np.zeros(len(table), np.int64)
    kept = 0
    for row in range(len(table)):
        out[kept, 0] = signs = groups[table[row, 0]]
        for column in range(1, table.shape[1]):
            out[kept, column] = items[unsigned(table[row, column])]
            signs |= out[kept, column]
        places[kept] = row
        kept += signs >= 0
    return out[:kept], places[:kept]


@kernel
def _scramble(value: int) -> Any:
    mixed = unsigned(value + 1) * unsigned(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> unsigned(30))) * unsigned(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> unsigned(27))) * unsigned(0x94D049BB133111EB)
    return mixed ^ (mixed >> unsigned(31))


@kernel
def join(table: Table, checks: int, most: int) -> tuple[Table, bool]:
    """Apriori's candidates: the itemsets one longer whose subsets are all in `table`; and whether they fit.

    Beside the two that are joined, `checks` subsets are looked for. An itemset's hash is the sum of
    its items', so a subset's is one subtraction away. A collision only lets a needless candidate through.
    """
    rows, columns = table.shape
    size = 16
    while size < 4 * rows:
        size *= 2
    mask = unsigned(size - 1)
    known, hashes = np.zeros(size, np.uint64), np.zeros(rows, np.uint64)
    for row in range(rows):
        total = _scramble(-2 - table[row, 0])
        for column in range(1, columns):
            total += _scramble(table[row, column])
        hashes[row] = total
        at = total & mask
        while known[at] != 0:
            at = (at + unsigned(1)) & mask
        known[at] = total

    lefts, rights = [0][:0], [0][:0]
    stop = 0
    for row in range(rows):
        if row == stop:
            same = True
            while same:
                stop += 1
                same = stop < rows
                for column in range(columns - 1):
                    same = same and table[stop, column] == table[row, column]
        for sibling in range(row + 1, stop):
            total = hashes[row] + _scramble(table[sibling, columns - 1])
            for column in range(1, min(columns - 1, checks + 1)):
                subset = total - _scramble(table[row, column])
                at = subset & mask
                while known[at] != subset and known[at] != 0:
                    at = (at + unsigned(1)) & mask
                if known[at] != subset:
                    break
            else:
                lefts.append(row)
                rights.append(sibling)
        if len(lefts) > most:
            return np.empty((0, columns + 1), np.int32), False

    out = np.empty((len(lefts), columns + 1), np.int32)
    for row in range(len(lefts)):
        left = lefts[row]
        for column in range(columns):
            out[row, column] = table[left, column]
        out[row, columns] = table[rights[row], columns - 1]
    return out, True


@kernel
def locate(table: Table, wanted: Table) -> Longs:
    """The row of each wanted itemset, or `~row` of where it would go. Fastest when they ascend."""
    found = np.zeros(len(wanted), np.int64)
    probe = 0
    for row in range(len(wanted)):
        low, high, step, hit = 0, len(table), 1, False
        while low < high:
            if not low <= probe < high:
                probe, step = (low + high) // 2, 0
            order = 0
            for column in range(table.shape[1]):
                order = table[probe, column] - wanted[row, column]
                if order != 0:
                    break
            if order == 0:
                low, hit = probe, True
                break
            if order < 0:
                low, probe = probe + 1, probe + step
            else:
                high, probe = probe, probe - step
            step *= 2
        found[row] = low if hit else ~low
        probe = low + hit
    return found


@kernel
def merge(rows: Table, counts: Ids, more_rows: Table, more_counts: Ids) -> tuple[Table, Ids]:
    """The union of two tables, with their counts. Fastest when the second is the smaller."""
    places, columns = locate(rows, more_rows), rows.shape[1]
    size = len(rows)
    for place in places:
        size += place < 0
    out_rows, out_counts = np.empty((size, columns), np.int32), np.zeros(size, np.int32)
    cells, out_cells = rows.reshape(-1), out_rows.reshape(-1)
    old = added = 0
    for new in range(len(places) + 1):
        if new < len(places) and places[new] >= 0:
            continue
        stop = ~places[new] if new < len(places) else len(rows)
        for row in range(old, stop):
            out_counts[unsigned(row + added)] = counts[unsigned(row)]
        for cell in range(old * columns, stop * columns):
            out_cells[unsigned(cell + added * columns)] = cells[unsigned(cell)]
        if new < len(places):
            out_counts[stop + added] = more_counts[new]
            for column in range(columns):
                out_rows[stop + added, column] = more_rows[new, column]
        old, added = stop, added + 1
    return out_rows, out_counts


@kernel
def find_groups(table: Table, bounds: Longs) -> None:
    """Write the row at which each group begins, and the end of the last."""
    low = 0
    for group in range(len(bounds)):
        high = len(table)
        while low < high:
            middle = (low + high) // 2
            if table[middle, 0] < group:
                low = middle + 1
            else:
                high = middle
        bounds[group] = low


@kernel
def find_supports(bounds: Longs, counts: Ids, sizes: Longs, floor: Longs, out: NDArray[np.float32]) -> None:
    """Write each row's relative support, with a minus sign if its count reaches the group's floor."""
    for group in range(len(sizes)):
        scale, least = np.float32(1 / max(sizes[group], 1)), floor[group]
        for row in range(bounds[group], bounds[group + 1]):
            support = np.float32(counts[unsigned(row)]) * scale
            out[unsigned(row)] = -support if counts[unsigned(row)] >= least else support

"""Baskets as two flat arrays, and the numbering of their items."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sized
from itertools import chain, count, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from logmining.engine import kernels
from logmining.engine.kernels import Ids, Longs
from logmining.errors import InputError


class Baskets(NamedTuple):
    """Basket `r` is `items[offsets[r]:offsets[r + 1]]`, and holds no item twice."""

    offsets: Longs
    items: Ids

    @classmethod
    def of(cls, lengths: Any, items: Any) -> "Baskets":
        """From entries that may repeat within a basket. The array of items is given away."""
        offsets, items = offsets_of(lengths), np.require(items, np.int32, ["C", "W"])
        return cls(offsets, items[: kernels.drop_repeats(offsets, items, int(items.max(initial=0)) + 1)])

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    def take(self, rows: Ids) -> "Baskets":
        offsets = offsets_of(self.offsets[rows + 1] - self.offsets[rows])
        items = np.empty(offsets[-1], np.int32)
        kernels.gather(self.offsets, self.items, rows, items)
        return Baskets(offsets, items)

    def followed_by(self, more: "Baskets") -> "Baskets":
        offsets = np.concatenate([self.offsets, more.offsets[1:] + self.offsets[-1]])
        return Baskets(offsets, np.concatenate([self.items, more.items]))


def offsets_of(lengths: Any) -> Longs:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


class Vocabulary:
    """Numbers values in the order in which they are first met."""

    def __init__(self, values: Iterable[Hashable] = ()) -> None:
        self._ids: dict[Hashable, int] = defaultdict(count().__next__)
        self._values: list[Any] = []
        self._array = np.empty(0, object)
        self.number = self._ids.__getitem__
        self.find = self._ids.get
        self.numbers(values)

    def __len__(self) -> int:
        return len(self._ids)

    @property
    def values(self) -> list[Any]:
        if len(self._values) < len(self._ids):
            self._values.extend(islice(self._ids, len(self._values), None))
        return self._values

    @property
    def array(self) -> NDArray[np.object_]:
        if len(self._array) < len(self):
            self._array = np.fromiter(self.values, object, len(self))
        return self._array

    def numbers(self, values: Iterable[Hashable], how_many: int = -1) -> Ids:
        return np.fromiter(map(self.number, values), np.int32, how_many)

    def encode(self, baskets: Any) -> Baskets:
        """From collections of items, or from a one-hot DataFrame."""
        if hasattr(baskets, "columns") and hasattr(baskets, "dtypes"):
            return self._encode_frame(baskets)
        try:
            rows = baskets if isinstance(baskets, list) else list(baskets)
            kinds = set(map(type, rows))
            if any(issubclass(kind, str | bytes) for kind in kinds):
                raise InputError("a basket must be a list of items, not a string: split it first")
            if not all(issubclass(kind, Sized) for kind in kinds):
                rows = [list(row) for row in rows]
            lengths = np.fromiter(map(len, rows), np.int64, len(rows))
            return Baskets.of(lengths, self.numbers(chain.from_iterable(rows), int(lengths.sum())))
        except TypeError as error:
            raise InputError(f"baskets must be lists of hashable items: {error}") from None

    def _encode_frame(self, frame: Any) -> Baskets:
        if len(frame.columns) and hasattr(frame, "sparse"):
            cells = frame.sparse.to_coo().tocsr().tocoo()
            rows, columns, values = cells.row, cells.col, cells.data
        else:
            cells = frame.to_numpy(na_value=2) if frame.isna().any(axis=None) else frame.to_numpy()
            rows, columns = np.nonzero(cells)
            values = cells[rows, columns]
        wrong = columns[(values != 0) & (values != 1)]
        if len(wrong):
            name = frame.columns[wrong[0]]
            raise InputError(f"column {name!r} is not one-hot: it may hold only True, False, 0 and 1")
        held = values != 0
        lengths = np.bincount(rows[held], minlength=len(frame))
        return Baskets.of(lengths, self.numbers(frame.columns.tolist())[columns[held]])

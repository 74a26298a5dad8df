"""What came from the cache, and what was counted."""

from dataclasses import dataclass


@dataclass
class Report:
    chunks_cached: int = 0  # answered without reading a basket
    chunks_counted: int = 0
    rows_counted: int = 0  # the baskets of the counted chunks
    passes: int = 0  # scans of a chunk
    levels_guaranteed: int = 0  # read from a bucket without making candidates
    candidates_cached: int = 0
    candidates_counted: int = 0
    candidates_pruned: int = 0  # under a taxonomy: never counted, because an ancestor is infrequent

    def add(self, other: "Report") -> None:
        for name, value in vars(other).items():
            vars(self)[name] += value

    def __str__(self) -> str:
        chunks = self.chunks_cached + self.chunks_counted
        cached = (
            f"from cache: {self.chunks_cached:,} of {chunks:,} chunks, {self.levels_guaranteed:,} whole"
            f" levels, {self.candidates_cached:,} candidates"
        )
        if not self.passes:
            return f"{cached}; counted: nothing"
        return (
            f"{cached}; counted: {self.candidates_counted:,} candidates in {self.rows_counted:,} baskets,"
            f" {self.passes:,} passes"
        )

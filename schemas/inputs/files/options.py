"""What a reader is asked for, and the flags that settle what a file leaves ambiguous."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

CHUNK_ROWS = 4096
CHUNK_BYTES = 4 * 2**20


@dataclass(frozen=True)
class ReadOptions:
    paths: Sequence[str]  # the columns or JSON paths wanted
    numeric: Sequence[str]  # those of them that may hold numbers
    note: Callable[[str], None]  # told of each assumption that the reader makes
    encoding: str | None = None
    delimiter: str | None = None  # " " stands for any run of blanks
    decimal: str | None = None
    header: bool | None = None
    only_numeric: Collection[str] = ()  # those that are never compared as text
    whole_rows: bool = False  # whether `documents` will be asked for
    only_in_fields: Collection[str] = ()  # those that no total depends on
    batch_paths: Collection[str] = ()  # those that decide whether a record is a batch

    @property
    def deciding(self) -> list[str]:
        return [path for path in self.paths if path not in self.only_in_fields]

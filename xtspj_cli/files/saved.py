"""A data set on its way from a reader to a writer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from xtspj_cli.files.column import Column


@dataclass(frozen=True)
class SavedColumn:
    name: str
    cells: Column | pa.ChunkedArray  # Arrow's own, where the input is Arrow's
    metadata: Mapping[bytes, bytes] | None = None  # of its Arrow field
    title: str = ""  # the variable's label; this and the rest are Stata's
    display: str = ""
    storage: str = ""  # a NumPy type
    label_name: str = ""


@dataclass(frozen=True)
class SavedData:
    columns: Sequence[SavedColumn]
    metadata: Mapping[bytes, bytes] | None = None  # of the Arrow schema
    title: str = ""
    characteristics: Mapping[tuple[str, str], str] = field(default_factory=dict)  # Stata's
    delimiter: str = ""  # of a text file
    decimal_comma: bool = False  # whether its cells write numbers so

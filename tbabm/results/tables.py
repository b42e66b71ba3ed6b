"""Result tables as CSV that reads back exactly, and that a spreadsheet cannot run as formulas."""

import io
import re

import pandas as pd
import pyarrow as pa
from pyarrow import csv

#: These are read as text, so that a scenario named `007` or `NA` keeps its name.
TEXT_COLUMNS = (
    "scenario", "measure", "patient", "provider", "next_provider", "outcome", "parameter",
    "district", "state", "district_code", "name", "type", "area", "trial",
)  # fmt: skip

# A spreadsheet would run a cell that begins with one of these. A leading apostrophe stops it.
_RISKY = r"^('*[=+\-@\t\r])"
_GUARDED = r"^'('*[=+\-@\t\r])"


def unguarded(cells: list[str]) -> list[str]:
    """Remove the apostrophes that `to_csv` adds, unless the column cannot have come from it."""
    if any(re.match(_RISKY, cell) and not cell.startswith("'") for cell in cells):
        return cells
    return [re.sub(_GUARDED, r"\1", cell) for cell in cells]


def to_csv(table: pd.DataFrame) -> bytes:
    """UTF-8 with a byte order mark. Without the mark, Excel reads it in the local code page."""
    guarded = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        guarded[name] = table[name].astype("string").str.replace(_RISKY, r"'\1", regex=True)
    return guarded.to_csv(index=False, lineterminator="\n").encode("utf-8-sig")


def from_csv(content: bytes) -> pd.DataFrame:
    # PyArrow's parser gives back the very same floats, which pandas's does not promise.
    types = dict.fromkeys(TEXT_COLUMNS, pa.string())
    read = csv.read_csv(
        io.BytesIO(content),
        parse_options=csv.ParseOptions(newlines_in_values=True),
        convert_options=csv.ConvertOptions(
            column_types=types, null_values=[""], strings_can_be_null=True
        ),
    )
    table = read.to_pandas().astype({f.name: float for f in read.schema if f.type == pa.null()})
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].str.replace(_GUARDED, r"\1", regex=True)
    return table

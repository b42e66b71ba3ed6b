"""Workbooks of real places, from tables of their notifications."""

from pathlib import Path

import openpyxl
import pandas as pd


def write_workbook(path: Path, city: dict[str, object], counts: pd.DataFrame) -> Path:
    """`counts` has the columns year, public, private and total, with gaps where one is unknown."""
    rows = counts[["year", "public", "private", "total"]].astype(object)
    sheets = {
        "City": [("Item", "Value"), ("Name", path.stem), *city.items()],
        "Notifications": [
            ("Year", "Public", "Private", "Total"),
            *rows.where(rows.notna(), None).itertuples(index=False),
        ],
    }
    book = openpyxl.Workbook()
    for name, lines in sheets.items():
        tab = book.create_sheet(name)
        for line in lines:
            tab.append(list(line))
    book.save(path)
    return path


def states(data: Path, folder: Path) -> list[Path]:
    """A workbook for each state. Its growth is that of the census projections."""
    found = []
    for name, rows in pd.read_csv(data / "notifications-states.csv").groupby("state"):
        first, last = rows.iloc[0], rows.iloc[-1]
        growth = (last.population / first.population) ** (1 / (last.year - first.year)) - 1
        city = {
            "Population": first.population,
            "Population year": first.year,
            "Growth rate": growth,
        }
        found.append(write_workbook(folder / f"{name}.xlsx", city, rows))
    return found


def districts(data: Path, folder: Path) -> list[Path]:
    """A workbook for each district, with the default growth since the census."""
    return [
        write_workbook(
            folder / f"{name}.xlsx",
            {"Population": rows["population_2011"].iloc[0], "Population year": 2011},
            rows,
        )
        for name, rows in pd.read_csv(data / "districts-madhya-pradesh.csv").groupby("district")
    ]

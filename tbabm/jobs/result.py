"""What every command returns."""

import html
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from tbabm.errors import InputError
from tbabm.inputs.settings.setting import Setting
from tbabm.jobs.arviz import import_arviz
from tbabm.jobs.patients import Patients
from tbabm.results.contents import Contents
from tbabm.results.folder import REPORT, Writer, atomically, check_holds, read_folder, write
from tbabm.results.manifest import MANIFEST
from tbabm.results.report import page
from tbabm.results.report.blocks import Chart
from tbabm.results.store import EventStore
from tbabm.results.tables import from_csv, to_csv


class Result(Patients):
    """A command's tables and event log. Get one from a command, or from `tbabm.open`."""

    def __init__(self, contents: Contents, path: Path | None = None) -> None:
        self._contents = contents
        self.path = path

    @property
    def path(self) -> Path | None:
        """The folder that it was last saved in or opened from: as given, while that leads there."""
        given = self._given_path
        return given if given and given.resolve() == self._folder else self._folder

    @path.setter
    def path(self, path: Path | None) -> None:
        self._given_path = None if path is None else Path(path)
        self._folder = None if path is None else Path(path).resolve()

    def __repr__(self) -> str:
        return f"<tbabm.Result of {self._contents.manifest.command}: {', '.join(self.tables)}>"

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """Every table, under the name of its CSV file."""
        return self._contents.tables

    @property
    def summary(self) -> pd.DataFrame:
        return self._contents.table("summary")

    @property
    def yearly(self) -> pd.DataFrame:
        return self._contents.table("yearly")

    @property
    def survey(self) -> pd.DataFrame:
        return self._contents.table("survey")

    @property
    def estimates(self) -> pd.DataFrame:
        return self._contents.table("estimates")

    @property
    def posterior(self) -> pd.DataFrame:
        return self._contents.table("posterior")

    @property
    def prcc(self) -> pd.DataFrame:
        return self._contents.table("prcc")

    def to_arviz(self) -> Any:
        """A calibration's draws, as ArviZ takes them."""
        arviz, table = import_arviz(), self.posterior
        draws = {
            key: table[key].to_numpy().reshape(table["chain"].nunique(), -1)
            for key in table.columns[2:]
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=draws)
        return arviz.from_dict({"posterior": draws})

    @property
    def checks(self) -> pd.DataFrame:
        return self._contents.table("checks")

    @property
    def passed(self) -> bool:
        """Whether no check of a validation failed."""
        return not (self.checks["result"] == "fail").any()

    @cached_property
    def figures(self) -> dict[str, Any]:
        """The report's Plotly figures, by name."""
        blocks = [block for section in page.sections(self._contents) for block in section.blocks]
        return {
            block.name: block.figure.update_layout(
                title={"text": html.escape(block.title, False), "x": 0.02, "y": 0.97}, margin_t=80
            )
            for block in blocks
            if isinstance(block, Chart)
        }

    def _repr_html_(self) -> str:
        return page.snippet(page.answer(self._contents), self.warnings)

    @property
    def setting(self) -> Setting:
        return self._contents.setting

    @property
    def manifest(self) -> dict[str, Any]:
        return self._contents.manifest.model_dump()

    @property
    def warnings(self) -> list[str]:
        return list(self._contents.manifest.warnings)

    def save(self, directory: str | PathLike[str], *, force: bool = False) -> Path:
        """Write the result folder. One that holds anything is refused, unless `force` is set."""
        writer = Writer(directory, force)
        for log in self._contents.events.logs:
            log.check()
        writer.begin(self._contents.manifest)
        for number, log in enumerate(self._contents.events.logs):
            write(writer.events_path(number), log.content())
        self._finish(writer)
        return writer.path

    def report(self, path: str | PathLike[str] | None = None) -> Path:
        """Write the report to `path`, or again as `report.html` in the result's folder."""
        if path is not None:
            target = Path(path)
        elif self.path is None:
            raise InputError("This result has no folder yet. Give the report a path, or save it.")
        else:
            check_holds(self.path, self._contents.manifest.checksum)
            target = self.path / REPORT
        write(target, self._page())
        return target

    def export(
        self,
        path: str | PathLike[str],
        *,
        scenario: str = "baseline",
        replicate: int = 0,
        point: int = 0,
        force: bool = False,
    ) -> Path:
        """By the file's ending: every table as `.xlsx`, or one log's `.graphml` tree or `.csv` events."""
        target, place = Path(path), (scenario, replicate, point)
        if (ending := target.suffix.lower()) not in (".xlsx", ".graphml", ".csv"):
            raise InputError(
                f"{target}: end the name in .xlsx for tables, .graphml for the tree or .csv for the log."
            )
        if target.exists() and not force:
            raise InputError(
                f"{target} is already there, and is left alone. Pass --force to replace it."
            )
        with atomically(target) as temporary:
            if ending == ".xlsx":
                from tbabm.results.workbook import write_workbook

                write_workbook(
                    temporary,
                    self._contents.tables | (self.analyses if self._contents.events else {}),
                )
            elif ending == ".graphml":
                import networkx as nx

                nx.write_graphml(self.tree(*place), temporary)
            else:
                temporary.write_bytes(to_csv(self.process_log(*place)))
        return target

    def _page(self) -> bytes:
        return page.render(self._contents).encode()

    def _finish(self, writer: Writer) -> None:
        contents = self._contents
        files = {f"{name}.csv": to_csv(table) for name, table in contents.tables.items()}
        files |= {name: text.encode() for name, text in contents.texts.items()}
        contents.manifest = writer.finish(contents.manifest, files | {REPORT: self._page()})
        contents.events, self.path = EventStore(writer.path.resolve()), writer.path


def open(directory: str | PathLike[str]) -> Result:
    """Open a result folder. One that is unfinished or damaged raises `InputError`."""
    folder = Path(directory)
    if folder.name == MANIFEST:
        folder = folder.parent
    events = EventStore(folder.resolve())  # first, so that it is never newer than the tables
    manifest, files = read_folder(folder)
    tables = {n.removesuffix(".csv"): from_csv(c) for n, c in files.items() if n.endswith(".csv")}
    texts = {name: content.decode() for name, content in files.items() if not name.endswith(".csv")}
    return Result(Contents(manifest, tables, texts, events), folder)

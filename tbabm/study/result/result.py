"""What every command returns."""

import html
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from tbabm.errors import InputError
from tbabm.inputs.settings.setting import Setting
from tbabm.methods.arviz import import_arviz
from tbabm.results.claim import claimed
from tbabm.results.contents import Contents
from tbabm.results.folder import REPORT, Writer, atomically, check_unchanged, write
from tbabm.results.report.blocks import Answer, Chart
from tbabm.results.report.page import Page, publish, render
from tbabm.results.report.shown import as_html
from tbabm.results.tables import to_csv
from tbabm.results.workbook import new_book
from tbabm.study.result.patients import Patients


def _table(name: str) -> pd.DataFrame:
    return property(lambda result: result._contents.table(name), doc=f"The table {name}.csv.")


class Result(Patients):
    """A command's tables, report and event log. Get one from a command, or from `tbabm.open`.

    Reading a table that the command does not produce raises `InputError`.
    """

    def __init__(self, contents: Contents, page: Page, path: Path | None = None) -> None:
        self._contents, self._page = contents, page
        self.path = path

    @property
    def path(self) -> Path | None:
        """The folder that the result was last saved in or opened from, or None.

        A relative path is returned as it was given, unless the working directory has since changed.
        """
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

    #: The headline measures.
    summary = _table("summary")
    #: Each measure, year by year.
    yearly = _table("yearly")
    #: From `pathways`: the baseline's patients, as a survey file.
    survey = _table("survey")
    #: From `fit`: the provider table's estimates, with their intervals.
    estimates = _table("estimates")
    #: From `calibrate`: the draws.
    posterior = _table("posterior")
    #: From `sensitivity`: each parameter's partial rank correlation with the impact.
    prcc = _table("prcc")
    #: From `validate`: each check and its result.
    checks = _table("checks")
    #: From `trials`: the predictions, beside the published figures.
    trials = _table("trials")
    #: From `backtest`: the forecasts, beside what happened.
    forecast = _table("forecast")

    def to_arviz(self) -> Any:
        """Convert a calibration's draws for ArviZ.

        Returns:
            What `arviz.from_dict` returns, with a `posterior` group by chain and draw.

        Examples:
            >>> data = tbabm.open("runs/fitted").to_arviz()
        """
        arviz, table = import_arviz(), self.posterior
        draws = {
            key: table[key].to_numpy().reshape(table["chain"].nunique(), -1)
            for key in table.columns[2:]
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=draws)
        return arviz.from_dict({"posterior": draws})

    @property
    def passed(self) -> bool:
        """Whether no check of a validation failed."""
        return not (self.checks["result"] == "fail").any()

    @cached_property
    def figures(self) -> dict[str, Any]:
        """The report's Plotly figures, by name."""
        sections = self._page.sections(self._contents)
        blocks = [block for section in sections for block in section.blocks]
        blocks += [self._page.brief(self._contents).chart] if self._page.brief else []
        return {
            block.name: block.figure.update_layout(
                title={"text": html.escape(block.title, False), "x": 0.02, "y": 0.97}, margin_t=80
            )
            for block in blocks
            if isinstance(block, Chart)
        }

    def _answer(self) -> Answer:
        return self._page.answer(self._contents)

    def _repr_html_(self) -> str:
        found = self._answer()
        footer = f"In .tables: {', '.join(self.tables)}. The charts are in .figures."
        return as_html(replace(found, cautions=found.cautions + self.warnings), footer)

    @property
    def setting(self) -> Setting:
        """The setting that the command used, including any changes."""
        return self._contents.setting

    @property
    def manifest(self) -> dict[str, Any]:
        """The record of the command: its options, inputs, versions and files."""
        return self._contents.manifest.model_dump()

    @property
    def warnings(self) -> list[str]:
        """The warnings that the command issued."""
        return list(self._contents.manifest.warnings)

    def save(self, directory: str | PathLike[str], *, force: bool = False) -> Path:
        """Write the result's tables, event logs, manifest and report to a folder.

        Args:
            directory: The folder to write. It must be new or empty, unless `force` is set.
            force: Replace the result that is already there.

        Returns:
            The folder, which also becomes the result's `path`.

        Examples:
            >>> result = tbabm.open("runs/timely")
            >>> folder = result.save("runs/copy")
        """
        with claimed(directory):
            writer = Writer(directory, force)
            for log in self._contents.events.logs:
                log.check()
            writer.begin(self._contents.manifest)
            for number, log in enumerate(self._contents.events.logs):
                write(writer.events_path(number), log.content())
            publish(self._contents, self._page, writer)
        self.path = writer.path
        return writer.path

    def report(self, path: str | PathLike[str] | None = None) -> Path:
        """Write the HTML report.

        Args:
            path: The file to write. The default is `report.html` in the result's folder.

        Returns:
            The path of the file.

        Examples:
            >>> result = tbabm.open("runs/timely")
            >>> file = result.report("timely.html")
        """
        if path is not None:
            target = Path(path)
        elif self.path is None:
            raise InputError("This result has no folder yet. Give the report a path, or save it.")
        else:
            check_unchanged(self.path, self._contents.manifest.checksum)
            target = self.path / REPORT
        write(target, render(self._contents, self._page).encode())
        return target

    def _write_xlsx(self, path: Path) -> None:
        if own := self._page.workbook(self._contents):
            path.write_bytes(own)
            return
        tables = self._contents.tables | (self.analyses if self._contents.events else {})
        with path.open("wb") as file, new_book(file) as book:
            book.add_tables(tables)

    def export(
        self,
        path: str | PathLike[str],
        *,
        scenario: str = "baseline",
        replicate: int = 0,
        point: int = 0,
        force: bool = False,
    ) -> Path:
        """Write the result for a spreadsheet, a graph tool or a process-mining tool.

        Args:
            path: The file to write. End it in `.xlsx` for every table (a plan's `plan.xlsx`), `.graphml` for the
                transmission tree of one event log, or `.csv` for the events of one log.
            scenario: The name of the scenario whose event log is read.
            replicate: The number of the replicate, from 0.
            point: The number of the point in a sweep, from 0.
            force: Replace the file if it exists.

        Returns:
            The path of the file.

        Examples:
            >>> result = tbabm.open("runs/timely")
            >>> file = result.export("tree.graphml", scenario="timely")
        """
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
                self._write_xlsx(temporary)
            elif ending == ".graphml":
                import networkx as nx

                nx.write_graphml(self.tree(*place), temporary)
            else:
                temporary.write_bytes(to_csv(self.process_log(*place)))
        return target

"""What every command returns."""

from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from tbabm.errors import InputError
from tbabm.report.contents import Contents
from tbabm.results.folder import REPORT, UNFINISHED, Writer, read_folder, write
from tbabm.results.manifest import MANIFEST, Manifest, read_manifest
from tbabm.results.store import EventStore
from tbabm.results.tables import from_csv, to_csv
from tbabm.results.tasks import TaskStore, differences
from tbabm.settings.base import Setting


class Result:
    """A command's tables and event log. Get one from a command, or from `tbabm.open`."""

    def __init__(self, contents: Contents, path: Path | None = None) -> None:
        self._contents = contents
        #: The folder that it was last saved in or opened from, if any.
        self.path = path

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
        import arviz

        table = self.posterior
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
    def events(self) -> pd.DataFrame:
        return self._contents.log().read()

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
        writer.begin(self._contents.manifest)
        for number, part in enumerate(self._contents.events.tables()):
            writer.add_events(number, part)
        self._finish(writer)
        return writer.path

    def report(self, path: str | PathLike[str] | None = None) -> Path:
        """Write the report to `path`, or again as `report.html` in the result's folder."""
        if path is None and self.path is None:
            raise InputError("This result has no folder yet. Give the report a path, or save it.")
        target = Path(path) if path is not None else Path(self.path or "") / REPORT
        write(target, self._page())
        return target

    def _page(self) -> bytes:
        from tbabm.report.page import render

        return render(self._contents).encode()

    def _finish(self, writer: Writer) -> None:
        contents = self._contents
        files = {f"{name}.csv": to_csv(table) for name, table in contents.tables.items()}
        files |= {name: text.encode() for name, text in contents.texts.items()}
        contents.manifest = writer.finish(contents.manifest, files | {REPORT: self._page()})
        contents.events, self.path = EventStore(writer.path.resolve()), writer.path


def _earlier(folder: Path, manifest: Manifest) -> Manifest | None:
    """The manifest of the run to be resumed, if there is one. It must ask for the same."""
    if not (folder / MANIFEST).exists():
        return None
    Writer(folder, force=True).settle()
    underway = folder / UNFINISHED / MANIFEST
    earlier = read_manifest(underway if underway.exists() else folder / MANIFEST)
    if changed := differences(earlier, manifest):
        raise InputError(
            f"{folder} cannot be resumed, as the request has changed: {'; '.join(changed[:5])}. "
            "Undo that, or start again with --force."
        )
    return earlier


class Collector:
    """Gathers a command's output: on disk as it arrives if there is a folder, or else in memory.

    Create it once the request is known to be sound, and before any long work.
    """

    def __init__(
        self, manifest: Manifest, out: str | PathLike[str] | None, force: bool, resume: bool = False
    ) -> None:
        self.manifest = manifest
        earlier = _earlier(Path(out), manifest) if out is not None and resume else None
        self._writer = None if out is None else Writer(out, force or bool(earlier))
        self.tasks = TaskStore(self._writer.staging / "tasks" if self._writer else None)
        #: The result, if there is nothing left to resume.
        self.finished = open(out) if out is not None and earlier and earlier.finished else None
        self._events: dict[int, Any] = {}
        if self._writer and not (self.finished or (earlier and self._writer.staging.exists())):
            self._writer.begin(manifest)

    def add_events(self, number: int, events: Any) -> None:
        if self._writer:
            self._writer.add_events(number, events)
        else:
            self._events[number] = events

    def finish(
        self, tables: dict[str, pd.DataFrame], texts: dict[str, str] | None = None
    ) -> Result:
        in_memory = [self._events[number] for number in sorted(self._events)]
        events = EventStore(self._writer.staging if self._writer else in_memory)
        self.manifest.finished = True
        result = Result(Contents(self.manifest, tables, texts or {}, events))
        if self._writer:
            result._finish(self._writer)
        return result


def open(directory: str | PathLike[str]) -> Result:
    """Open a result folder. One that is unfinished or damaged raises `InputError`."""
    folder = Path(directory)
    if folder.name == MANIFEST:
        folder = folder.parent
    manifest, files = read_folder(folder)
    tables = {n.removesuffix(".csv"): from_csv(c) for n, c in files.items() if n.endswith(".csv")}
    texts = {name: content.decode() for name, content in files.items() if not name.endswith(".csv")}
    return Result(Contents(manifest, tables, texts, EventStore(folder.resolve())), folder)

"""`report.html`: one file that works offline."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tbabm import catalogue
from tbabm.errors import InputError
from tbabm.results.contents import Contents
from tbabm.results.folder import REPORT, Writer
from tbabm.results.report import assumptions
from tbabm.results.report.blocks import Answer, Brief, Section, plainly
from tbabm.results.store import EventStore
from tbabm.results.tables import to_csv


def _writer(contents: Contents) -> Any:
    """The job's module with `answer(contents)` and `sections(contents)`."""
    command = contents.manifest.command
    if command not in catalogue.JOBS:
        raise InputError(f"This result comes from an unknown command, '{command}'. Upgrade tbabm.")
    return catalogue.part_of(command, "page")


def answer(contents: Contents) -> Answer:
    return _writer(contents).answer(contents)


def brief(contents: Contents) -> Brief | None:
    return getattr(_writer(contents), "brief", lambda _: None)(contents)


def sections(contents: Contents) -> list[Section]:
    return [*_writer(contents).sections(contents), *assumptions.sections(contents)]


def _template(name: str) -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["plainly"] = plainly
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template(name)


def snippet(found: Answer, warnings: Sequence[str] = ()) -> str:
    """An answer alone, for a notebook."""
    return _template("snippet.html").render(answer=found, warnings=list(warnings))


def render(contents: Contents) -> str:
    from plotly.offline import get_plotlyjs

    return _template("report.html").render(
        answer=answer(contents),
        brief=brief(contents),
        sections=sections(contents),
        manifest=contents.manifest,
        plotly=get_plotlyjs(),
    )


def publish(contents: Contents, writer: Writer) -> None:
    """Write the tables and the page, and from then on read the events from the folder."""
    files = {f"{name}.csv": to_csv(table) for name, table in contents.tables.items()}
    files |= {name: text.encode() for name, text in contents.texts.items()}
    contents.manifest = writer.finish(
        contents.manifest, files | {REPORT: render(contents).encode()}
    )
    contents.events = EventStore(writer.path.resolve())

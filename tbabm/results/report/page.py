"""`report.html`: one file that works offline."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from tbabm.results.contents import Contents
from tbabm.results.folder import REPORT, Writer
from tbabm.results.report import assumptions
from tbabm.results.report.blocks import Answer, Brief, Section, plainly
from tbabm.results.store import EventStore
from tbabm.results.tables import to_csv

#: In pixels: the sizes of a printed brief's type, and the height that its chart leaves on a sheet.
_PRINT_SIZES, _TEXT_HEIGHT = (13, 12.5, 12, 11.5, 11, 10.5, 10), 740
_HEADING_LINES = 5


@dataclass(frozen=True)
class Page:
    """How one command's results are shown."""

    #: The few sentences and tables that open the report, and that the terminal prints.
    answer: Callable[[Contents], Answer]
    #: The other sections. `sections` adds the assumptions, which every report has.
    own_sections: Callable[[Contents], Iterable[Section]]
    brief: Callable[[Contents], Brief] | None = None
    #: The content of the command's own xlsx file, if this result has one.
    workbook: Callable[[Contents], bytes | None] = lambda contents: None

    def sections(self, contents: Contents) -> list[Section]:
        return [*self.own_sections(contents), *assumptions.sections(contents)]


@cache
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


def _print_size(brief: Brief, warnings: Sequence[str]) -> float:
    """Return the largest size of type, in pixels, at which the brief should fit one sheet of A4."""
    texts = [brief.title, brief.note, brief.chart.caption, *warnings]
    texts += map(" ".join, brief.findings)
    texts += (" ".join(items) for _, items in brief.basis if items)

    def height(size: float) -> float:
        # A line has 1,300 ÷ size characters in a wide typeface. Margins add a line to each text.
        lines = sum(len(text) * size / 1300 + 1 for text in texts) + _HEADING_LINES
        return 1.35 * size * lines

    return next((size for size in _PRINT_SIZES if height(size) <= _TEXT_HEIGHT), _PRINT_SIZES[-1])


def render(contents: Contents, page: Page) -> str:
    """Return the whole report as HTML, with Plotly embedded."""
    from plotly.offline import get_plotlyjs

    answer, brief = page.answer(contents), page.brief and page.brief(contents)
    return _template("report.html").render(
        answer=answer,
        brief=brief,
        print_size=brief and _print_size(brief, answer.cautions + contents.manifest.warnings),
        sections=page.sections(contents),
        manifest=contents.manifest,
        plotly=get_plotlyjs(),
    )


def publish(contents: Contents, page: Page, writer: Writer) -> None:
    """Write the tables and the page, and from then on read the events from the folder."""
    files = {f"{name}.csv": to_csv(table) for name, table in contents.tables.items()}
    files |= {name: text.encode() for name, text in contents.texts.items()}
    if workbook := page.workbook(contents):
        files[f"{contents.manifest.command}.xlsx"] = workbook
    contents.manifest = writer.finish(
        contents.manifest, files | {REPORT: render(contents, page).encode()}
    )
    contents.events = EventStore(writer.path.resolve())

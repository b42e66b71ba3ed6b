"""What a result rests on: its scenarios, and its parameters with their sources."""

from collections.abc import Iterator

from tbabm.report.blocks import Section, Table
from tbabm.report.contents import Contents
from tbabm.settings.interventions import Intervention
from tbabm.settings.parameters import HEADER

_UNREMARKABLE: list[tuple[str, object]] = [
    ("cost_per_year", 0),
    ("leave_out", []),
    ("order", "random"),
]


def _in_words(intervention: Intervention) -> str:
    values = intervention.model_dump(mode="json", exclude_none=True, exclude={"kind"})
    values = {k: v for k, v in values.items() if (k, v) not in _UNREMARKABLE}
    values = {k: f"{v:.6g}" if isinstance(v, float) else v for k, v in values.items()}
    terms = (
        f"{key} {', '.join(map(str, value)) or 'none' if isinstance(value, list) else value}"
        for key, value in values.items()
    )
    return f"{intervention.kind}: {'; '.join(terms)}."


def sections(contents: Contents) -> Iterator[Section]:
    if contents.scenarios[1:]:
        rows = [
            [s.name, s.description, " ".join(map(_in_words, s.intervention))]
            for s in contents.scenarios
        ]
        yield Section("Scenarios", [Table(["Name", "Description", "Interventions"], rows, words=3)])
    if contents.manifest.setting is not None:
        table = Table(HEADER, [p.cells() for p in contents.parameters], words=5)
        yield Section("Assumptions and sources", [contents.setting.description, table], folded=True)

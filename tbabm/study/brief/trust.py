"""How far to trust a brief: how such forecasts have held, and what the answer depends on."""

import json
import math
from pathlib import Path
from typing import Any

from tbabm.errors import in_a_list
from tbabm.methods.notifications.errors import counts_in
from tbabm.models.city.setting import CitySetting
from tbabm.study.brief.output import RunOutput

#: Measured, and written, by benchmarks/forecasts.py.
RECORD = Path(__file__).with_name("record.json")
#: Each cause of a rise, and of a fall.
_CAUSES = {
    "incidence": ("more TB", "less TB"),
    "detection": ("better detection", "worse detection"),
    "reporting": ("better reporting", "worse reporting"),
}


def describe_record() -> str:
    record = json.loads(RECORD.read_text(encoding="utf-8"))
    return (
        f"In {record['places']} Indian states, forecasts of notifications up to "
        f"{record['years_ahead']} years ahead missed by {record['error']:.1%} on average, against "
        f"{record['last_value']:.1%} for assuming no change."
    )


def _difference(row: Any) -> str:
    """To the nearest 5%. What the draws cannot tell from no difference is called the same."""
    points = 5 * round(20 * row.difference)
    if not points or abs(row.difference) < 2 * row.error:
        return "about the same"
    return f"{abs(points)}% {'higher' if points > 0 else 'lower'}"


def _describe_causes(run: RunOutput) -> str:
    table = run.tables["causes"]
    facts = table.iloc[0]
    years, fell = f"from {facts.first_year} to {facts.last_year}", bool(facts.change < 0)
    if math.isnan(facts.change):
        seen = f"One year's figures do not show how notifications moved {years}, or why."
    else:
        moved = f"{'fell' if fell else 'rose'} {abs(facts.change):.0%}"
        seen = f"Notifications {moved} {years}, and the figures do not say why."
    what = "deaths"
    if facts.outcome == "tb_deaths_averted":
        what = "deaths averted" + " by option 1" * (
            len(run.scenarios) > 2 and "engine" in run.options
        )
    parts = [
        f"{_difference(row)} if {_CAUSES[row.cause][fell]} {'does' if n else 'explains the most'}"
        for n, row in enumerate(table.itertuples())
    ]
    return f"{seen} The {what} are {in_a_list(parts)}."


def describe_trust(run: RunOutput) -> list[str]:
    if not isinstance(run.setting, CitySetting):
        return ["This model's forecasts have not been tested against later years."]
    if "causes" in run.tables:
        return [describe_record(), _describe_causes(run)]
    why = "Without a full and current calibration, this does not weigh why notifications moved."
    if not counts_in(run.setting.targets.values()):
        why = "This setting was not tested so, and does not weigh why notifications moved."
    return [describe_record(), why]

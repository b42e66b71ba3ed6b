"""What an answer rests on: the city's own figures, borrowed ones, and assumptions."""

from collections import defaultdict

from tbabm.engines.model import meanings
from tbabm.errors import in_a_list
from tbabm.inputs.settings.setting import Setting
from tbabm.models.city import words
from tbabm.models.city.setting import CitySetting
from tbabm.results.report.blocks import capital, with_range
from tbabm.results.report.quote import average_in
from tbabm.study.brief.output import RunOutput
from tbabm.study.brief.trust import describe_trust

_MIN_DRAWS = 20


def _targets(setting: Setting) -> dict[str | None, list[str]]:
    """Describe the targets, grouped by the place they are borrowed from (None if they are local)."""
    years, found = defaultdict(list), defaultdict(list)
    for target in setting.targets.values():
        years[target.borrowed_from, target.measure].append(target.year)
    public, private = ((None, f"{sector}_notifications") for sector in ("public", "private"))
    if public in years and years[public] == years.get(private):
        years[None, "notifications"] += years.pop(public) + years.pop(private)
    for (origin, measure), listed in years.items():
        label = words.measure_in_words(measure) or meanings(setting)[measure].label
        label = label[0].lower() + label[1:] if label[1].islower() else label
        when = "–".join(map(str, sorted({min(listed), max(listed)})))
        found[origin].append(label if origin else f"{label} ({when})")
    return found


def _most_useful_data(run: RunOutput) -> list[str]:
    """If no local target fixes incidence, say how uncertain it is and which data would help most."""
    own = {t.measure for t in run.setting.targets.values() if not t.borrowed_from}
    table = run.tables.get("ode", run.tables["yearly"])
    table = table[(table["scenario"] == "baseline") & (table["year"] == table["year"].min())]
    draws = table.pivot_table(index="replicate", columns="measure", values="value")
    missing = [m for m in words.FINDABLE if m in draws and m not in own]
    if (
        "incidence" in own
        or len(draws) < _MIN_DRAWS
        or not missing
        or "posterior" not in run.options
    ):
        return []
    best = draws[missing].corrwith(draws["incidence"]).abs().fillna(0).idxmax()
    incidence = draws["incidence"]
    average = incidence.agg(average_in(run.tables["summary"]))
    spread = with_range(average, *incidence.quantile([0.025, 0.975]))
    return [
        f"How many fall ill is not known: {spread} per 100,000 in {table['year'].min()}.",
        f"{words.FINDABLE[best]} would narrow the ranges most.",
    ]


def basis_of(run: RunOutput) -> list[tuple[str, list[str]]]:
    """List the evidence behind a result, as headings with their sentences."""
    setting, targets = run.setting, _targets(run.setting)
    own = targets.pop(None, [])
    borrowed = [f"from {origin}, {in_a_list(listed)}" for origin, listed in targets.items()]
    trust = "How far to trust it", describe_trust(run)
    if not isinstance(setting, CitySetting):
        return [
            ("Fitted to", [capital(in_a_list(own)) + "."] if own else []),
            ("The model", [setting.description]),
            trust,
        ]
    mine, others = words.own_and_borrowed(setting)
    ranked = run.tables.get("assumptions")
    keys = words.usual_assumptions(setting) if ranked is None else ranked["parameter"].tolist()
    busiest = any(
        getattr(item, "order", "random") != "random"
        for s in run.scenarios
        for item in s.intervention
    )
    if busiest and not setting.workforce.roster:
        keys = ["workforce.caseload_skew", *keys]
    assumed = list(dict.fromkeys(map(words.parameter_in_words, keys)))[:3]
    return [
        ("The city's figures", [capital("; ".join(own + mine)) + "."] if own or mine else []),
        ("Borrowed", [capital("; ".join(borrowed + others)) + "."]),
        (
            "Assumptions that matter most"
            if ranked is not None
            else "Assumptions that often matter",
            [capital("; ".join(assumed)) + "."],
        ),
        ("What is missing", _most_useful_data(run)),
        trust,
    ]

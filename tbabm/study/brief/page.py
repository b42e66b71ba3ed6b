"""The page that opens the report of a run or a plan: the answer, one chart and the evidence."""

from collections.abc import Mapping

from tbabm.results.report.blocks import Brief, capital
from tbabm.results.report.quote import average_in
from tbabm.results.report.terms import abbreviating
from tbabm.study.brief.basis import basis_of
from tbabm.study.brief.chart import brief_chart
from tbabm.study.brief.output import RunOutput
from tbabm.study.brief.sentences import describe_actions, describe_count, describe_effects

#: More scenarios than this would not fit on the page.
_MAX_SCENARIOS = 4


def _note(run: RunOutput) -> str:
    """Explain what the ranges on the page mean."""
    options = run.options
    if isinstance(options.get("posterior"), Mapping):
        average = average_in(run.tables["summary"])
        return f"Each figure is the {average} of the results that fit what is known. Its range holds 95% of them."
    if options.get("engine") == "agents" and options["replicates"] > 1:
        return "The ranges show chance alone. With the uncertainty in the figures below, they would be wider."
    return "These are single estimates, with no range. They are only as sure as the figures below."


def brief_of(
    run: RunOutput, title: str, findings: list[tuple[str, str]], labels: Mapping[str, str]
) -> Brief:
    """Assemble a brief. `findings` pairs actions with effects; `labels` names the scenarios to
    draw.
    """
    names = {name: label.lower().removeprefix("with ") for name, label in labels.items()}
    chart = brief_chart(run, labels)
    once = abbreviating()
    findings = [(once(action), once(effect)) for action, effect in findings]
    basis = [(heading, list(map(once, items))) for heading, items in basis_of(run)]
    return Brief(title, findings, _note(run), chart, basis, names)


def brief(run: RunOutput) -> Brief:
    """Write the brief of a run."""
    setting, listed = run.setting, run.scenarios[1:]
    place, labels, findings = capital(setting.name), {}, []
    for n, scenario in enumerate(listed[:_MAX_SCENARIOS], 1):
        option = f"Option {n}" if len(listed) > 1 else ""
        start = min((item.start for item in scenario.intervention), default=0)
        labels[scenario.name] = option or "With the change"
        what = describe_actions(scenario, setting)
        if scenario.description:
            what = scenario.description.rstrip(".") + (f", from {start:g}." if start else ".")
        findings.append(
            (f"{option}: {what}" if option else what, describe_effects(run, scenario.name))
        )
    if len(listed) > _MAX_SCENARIOS:
        findings.append(("", f"{len(listed) - _MAX_SCENARIOS} more are set out after this page."))
    if not listed:
        rows = run.tables["summary"].drop_duplicates("measure", keep="last").set_index("measure")
        cases, deaths = (
            describe_count(rows.loc[m], what).partition(" ")[2]
            for m, what in (("cases", "cases"), ("tb_deaths", "deaths from TB"))
        )
        period = f"{run.options['start']}–{run.options['end']}"
        findings.append(("", f"If care goes on as it is, {period} will see {cases} and {deaths}."))
    question = (
        f"What would {'these options' if listed[1:] else 'this'} do for TB in {place}?"
        if listed
        else f"Where is TB heading in {place}?"
    )
    return brief_of(run, run.description or question, findings, labels)

"""The Patients page: run agents on a scenario, and read patients' and providers' stories."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import tbabm
from tbabm.app.tab import PLAN_FILE, Form, Tab, in_thread
from tbabm.app.views import view

_LISTED = 30


def _scenario(result: "tbabm.Result") -> str:
    """Return the name of the first scenario, or of the baseline if there is no other."""
    return result.manifest["scenarios"][:2][-1]["name"]


def _people(result: "tbabm.Result", outcome: str) -> str:
    """Render a list of patients. The outcome "changed" selects those whom the scenario affects."""
    from tbabm.results.report.trace import matches_table

    found = result.find(outcome=None if outcome in ("", "changed") else outcome)
    if outcome == "changed" and (name := _scenario(result)) != "baseline":
        course = ["sequence", "outcome", "diagnosis"]
        theirs = result.find(scenario=name)[["person", "onset", *course]]
        both = found.merge(theirs, on=["person", "onset"], suffixes=("", " then"))
        before, after = (
            both[[c + end for c in course]].astype(object).map(str).to_numpy()
            for end in ("", " then")
        )
        found = both[(before != after).any(axis=1)]
    caption = (
        f"Of {len(found):,} such illnesses as things are, those with the longest delay: the days "
        "from first visit to diagnosis, with + if there was none."
    )
    table = replace(matches_table(found, _LISTED), caption=caption)
    return view(
        "picker", table, "person", [row[0] for row in table.rows], "Read the story of person"
    )


def _providers(result: "tbabm.Result") -> str:
    ranking = result.providers(limit=_LISTED)
    table, numbers = ranking._answer().tables[0], ranking.table["provider"].head(_LISTED)
    caption = (
        "As things are, those with whom simulated patients lose the most days. These events are "
        "simulated from averages, and say nothing of any real provider."
    )
    table = replace(table, caption=caption)
    return view("picker", table, "provider", numbers.tolist(), "Read the story of provider")


def _scenarios(tab: Tab) -> dict[str, str]:
    """The files of the scenarios that patients can be followed in, with their labels."""
    pinned = {pin.file: pin.label for pin in tab.pins.values() if pin.estimate}
    return pinned | ({PLAN_FILE: "The plan"} if tab.plan else {})


async def offer(tab: Tab) -> None:
    """List the pinned scenarios and the plan, after either has changed."""
    await tab.show(choices=view("choices", _scenarios(tab).items()))


async def present(tab: Tab, result: "tbabm.Result", command: Sequence[str]) -> None:
    """Show an agent run on this page, with the command that produced it."""
    tab.agents = result
    shown = await in_thread(view, "pathways", result, command)
    people = await in_thread(_people, result, tab.outcome_filter)
    providers = await in_thread(_providers, result)
    hint = view("hint", "Pick a patient or a provider, to read their story.")
    await tab.show(
        pathways=shown, people=people, providers=providers, story_status=hint, agents_status=""
    )


def connect(tab: Tab) -> None:
    tab.slots("choices", "pathways", "people", "providers", "story_status", "agents_status")
    tab.cancellable("agents")

    async def reset() -> None:
        tab.cancel("agents", "story", "story:people")
        tab.agents = None
        await tab.show(pathways="", people="", providers="", story_status="", agents_status="")

    tab.on_city.append(reset)

    def agents() -> "tbabm.Result":
        if tab.agents is None:
            raise tbabm.InputError("Follow the patients first.")
        return tab.agents

    @tab.on("follow", "agents")
    async def _(form: Form) -> None:
        if form.get("scenario") not in _scenarios(tab):
            raise tbabm.InputError("Make a plan first, or pin a scenario on the What if page.")
        command = ["run", *tab.require_city().arguments, "--scenario", form["scenario"]]
        command += ["--engine", "agents", "--population", form["population"], "--replicates", "1"]
        folder = tab.new_folder("patients")
        command += ["--out", folder]
        await tab.run("agents", "Following each patient", command)
        await present(tab, await in_thread(tbabm.open, tab.folder / folder), command)

    @tab.on("outcome", "story:people")
    async def _(form: Form) -> None:
        tab.outcome_filter = form["outcome"]
        await tab.show(people=await in_thread(_people, agents(), tab.outcome_filter))

    async def show_story(kind: str, who: str) -> None:
        result = agents()
        await tab.show(story_status=view("waiting", "Finding the story"))
        name = _scenario(result)
        sides = {"scenario": name} | ({"compare": "baseline"} if name != "baseline" else {})
        find: Any = result.trace if kind == "person" else result.provider
        story = await in_thread(lambda: find(int(who), **sides))
        flags = [part for key, value in sides.items() for part in (f"--{key}", value)]
        command = ["trace", str(result.path), f"--{kind}", who, *flags]
        await tab.show(story_status=await in_thread(view, "story", story, command))

    tab.on("person", "story")(lambda form: show_story("person", form["value"]))
    tab.on("provider", "story")(lambda form: show_story("provider", form["value"]))

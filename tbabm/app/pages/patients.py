"""Patients: the agents on a pinned scenario, their pathways, and one story beside the baseline's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import tbabm
from tbabm.app.tab import Form, Tab, in_thread
from tbabm.app.views import view

_LISTED = 30


def _scenario(result: "tbabm.Result") -> str:
    return result.manifest["scenarios"][:2][-1]["name"]


def _people(result: "tbabm.Result", outcome: str) -> str:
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
    table = replace(table, caption="As things are, those with whom patients lose the most days.")
    return view("picker", table, "provider", numbers.tolist(), "Read the story of provider")


async def present(tab: Tab, result: "tbabm.Result", command: Sequence[str]) -> None:
    tab.agents = result
    shown = await in_thread(view, "pathways", result, tab.city, command)
    people = await in_thread(_people, result, tab.whom)
    providers = await in_thread(_providers, result)
    hint = view("hint", "Pick a patient or a provider, to read their story.")
    await tab.show(
        pathways=shown, people=people, providers=providers, story_status=hint, agents_status=""
    )


def connect(tab: Tab) -> None:
    tab.slots("pathways", "people", "providers", "story_status", "agents_status")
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
        if form.get("scenario") not in tab.pins:
            raise tbabm.InputError("Pin a scenario on the What if page first.")
        command = ["run", *tab.needs_city().arguments, "--scenario", form["scenario"]]
        command += ["--engine", "agents", "--population", form["population"], "--replicates", "1"]
        command += ["--out", folder := tab.new_folder("patients")]
        await tab.run("agents", "Following each patient", command)
        await present(tab, await in_thread(tbabm.open, tab.folder / folder), command)

    @tab.on("outcome", "story:people")
    async def _(form: Form) -> None:
        tab.whom = form["outcome"]
        await tab.show(people=await in_thread(_people, agents(), tab.whom))

    async def tell(kind: str, who: str) -> None:
        result = agents()
        await tab.show(story_status=view("waiting", "Finding the story"))
        name = _scenario(result)
        sides = {"scenario": name} | ({"compare": "baseline"} if name != "baseline" else {})
        find: Any = result.trace if kind == "person" else result.provider
        told = await in_thread(lambda: find(int(who), **sides))
        flags = [part for key, value in sides.items() for part in (f"--{key}", value)]
        command = ["trace", str(result.path), f"--{kind}", who, *flags]
        await tab.show(story_status=await in_thread(view, "story", told, command))

    tab.on("person", "story")(lambda form: tell("person", form["value"]))
    tab.on("provider", "story")(lambda form: tell("provider", form["value"]))

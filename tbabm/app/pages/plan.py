"""The Plan page: enter a budget, and get a plan with its budget's lines, providers and files."""

import shutil
from collections.abc import Sequence
from functools import partial

import tbabm
from tbabm.app.cities import City
from tbabm.app.pages import patients
from tbabm.app.tab import PLAN_FILE, Form, Plan, Tab, in_thread
from tbabm.app.views import view
from tbabm.results.report.blocks import Table

_LISTED = 200
#: The files that a plan's brief names, and what each holds.
_FILES = {
    "report.html": "The brief",
    "plan.xlsx": "The workbook",
    "budget.csv": "The budget",
    "providers.csv": "The providers",
    PLAN_FILE: "The scenario",
}


def _tables(result: "tbabm.Result") -> tuple[list[tuple[str, Table]], Table | None]:
    """Each year's lines of the budget, which an earlier release did not store, and the providers."""
    # It imports pandas, which would hold up the app's start.
    from tbabm.results.report.plan_tables import budget_lines, providers_to_approach

    tables, setting = result.tables, result.setting
    lines = list(budget_lines(tables["budget"], setting)) if "budget" in tables else []
    if tables["providers"].empty:
        return lines, None
    return lines, providers_to_approach(tables["providers"], setting, _LISTED)


def _downloads(tab: Tab, result: "tbabm.Result") -> list[tuple[str, str, str]]:
    """Offer the plan's files. Return the label, name and address of each."""
    assert result.path
    files = {n: partial(result.path.joinpath, n) for n in _FILES if (result.path / n).is_file()}
    # An earlier release wrote no workbook.
    workbook = tab.folder / f"{tab.new_folder('plan')}.xlsx"
    files.setdefault("plan.xlsx", partial(result.export, workbook, force=True))
    return [(_FILES[n], n, tab.add_download(n, files[n])) for n in _FILES if n in files]


async def _keep(tab: Tab, result: "tbabm.Result", command: Sequence[str]) -> None:
    """Offer the plan to the other pages, if it does anything and its city is open."""
    assert result.path
    tab.plan = None
    if tab.city and result.manifest["scenarios"][1]["intervention"]:
        position = await in_thread(tab.city.model._position_of, result)
        shutil.copyfile(result.path / PLAN_FILE, tab.folder / PLAN_FILE)
        budget = result.manifest["options"]["budget"]
        tab.plan = Plan(tab.new_folder("plan"), budget, list(command), position)
    await patients.offer(tab)


async def present(tab: Tab, result: "tbabm.Result", command: Sequence[str]) -> None:
    """Show a plan and its downloads, with the command that produced it."""
    await _keep(tab, result, command)
    parts = result, tab.plan, *_tables(result), _downloads(tab, result), command
    await tab.show(plan=await in_thread(view, "plan", *parts), plan_status="")


def _command(city: City, form: Form) -> list[str]:
    """The arguments of the `tbabm plan` that the form asks for."""
    command = ["plan", *city.arguments]
    if budget := form["budget"].strip():
        command += ["--budget", budget]
    elif city.model.setting.plan.budget is None:
        raise tbabm.InputError("Type a budget, such as 2M or 5 crore.")
    if form["within"]:
        command += ["--within", form["within"]]
    if form["goal"] != "dalys":
        command += ["--goal", form["goal"]]
    ticked = {each.name: f"allow:{each.name}" in form for each in city.model.levers if each.planned}
    if not any(ticked.values()):
        raise tbabm.InputError("Tick at least one option to spend the budget on.")
    if ticked.get("preventive_treatment") and not ticked["household_visits"]:
        raise tbabm.InputError(
            "TB preventive treatment (TPT) is given at household visits. Tick both, or neither."
        )
    for name in (name for name in ticked if not ticked[name]):
        command += ["--set", f"plan.items.{name}.allowed=false"]
    if city.model.draws > 1:  # those of the sliders, so that both give the same figures
        command += ["--draws", str(city.model.draws)]
    return command if "check" in form else [*command, "--replicates", "0"]


def connect(tab: Tab) -> None:
    tab.slots("plan", "plan_status", "plan_items", "budget_hint")
    tab.cancellable("plan")

    async def reset() -> None:
        tab.cancel("plan")
        items = view("items", tab.city.model.levers) if tab.city else ""
        hint = view("budget_hint", tab.city.model.setting) if tab.city else ""
        await tab.show(plan="", plan_status="", plan_items=items, budget_hint=hint)

    tab.on_city.append(reset)

    @tab.on("make_plan", "plan")
    async def _(form: Form) -> None:
        command, tab.plan = _command(tab.require_city(), form), None
        await patients.offer(tab)
        await tab.show(plan="")
        folder = tab.new_folder("plan")
        await tab.run("plan", "Searching for the best plan", [*command, "--out", folder])
        await present(tab, await in_thread(tbabm.open, tab.folder / folder), command)

"""The Plan page: enter a budget, and get a plan with its frontier, providers and brief."""

from collections.abc import Sequence
from functools import partial

import tbabm
from tbabm.app.tab import Form, Tab, in_thread
from tbabm.app.views import view
from tbabm.results.report.blocks import Table

_LISTED = 200


def _providers(result: "tbabm.Result") -> Table | None:
    table = result.tables["providers"]
    if table.empty:
        return None
    shown = table.head(_LISTED).dropna(axis=1, how="all")
    shares = [f"{100 * share:.2g}%" for share in shown["share_of_private_visits"]]
    rows = shown.assign(share_of_private_visits=shares).fillna("").astype(str).to_numpy().tolist()
    caption = f"The first {len(shown):,} of {len(table):,}, in order. The workbook has them all."
    if not result.setting["workforce.roster"]:
        caption += " With no list of providers, ranks stand for names."
    return Table([name.replace("_", " ").capitalize() for name in shown], rows, caption, words=2)


async def present(tab: Tab, result: "tbabm.Result", command: Sequence[str]) -> None:
    """Show a plan and its downloads, with the command that produced it."""

    def file(name: str) -> str:
        assert result.path
        return tab.add_download(name, partial(result.path.joinpath, name))

    workbook = tab.folder / f"{tab.new_folder('plan')}.xlsx"
    downloads = {
        "Download the brief": file("report.html"),
        "Download the workbook": tab.add_download(
            "plan.xlsx", lambda: result.export(workbook, force=True)
        ),
        "Download the scenario": file("plan.toml"),
    }
    shown = await in_thread(view, "plan", result, tab.city, _providers(result), downloads, command)
    await tab.show(plan=shown, plan_status="")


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
        city = tab.require_city()
        command = ["plan", *city.arguments]
        if budget := form["budget"].strip():
            command += ["--budget", budget]
        elif city.model.setting.plan.budget is None:
            raise tbabm.InputError("Type a budget, such as 2M or 5 crore.")
        if form["goal"] != "dalys":
            command += ["--goal", form["goal"]]
        for lever in city.model.levers:
            if lever.planned and f"allow:{lever.name}" not in form:
                command += ["--set", f"plan.items.{lever.name}.allowed=false"]
        if "check" not in form:
            command += ["--replicates", "0"]
        await tab.show(plan="")
        folder = tab.new_folder("plan")
        await tab.run("plan", "Searching for the best plan", [*command, "--out", folder])
        await present(tab, await in_thread(tbabm.open, tab.folder / folder), command)

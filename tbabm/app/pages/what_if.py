"""The What if page: sliders, the estimate that follows them, and pinned scenarios."""

import asyncio
import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

from tbabm import InputError
from tbabm.app.cities import City
from tbabm.app.pages import patients
from tbabm.app.tab import PLAN_FILE, Form, Pin, Plan, Tab, in_thread
from tbabm.app.views import view

_MAX_PINS = 8
#: How long the sliders must rest, in seconds, before a full run replaces the quick estimate.
_REST = 1


def _shares(city: City, form: Form) -> dict[str, float]:
    """Read the sliders, which are in percent, as shares from 0 to 1."""
    names = (lever.name for lever in city.model.levers)
    return {name: round(float(form.get(f"lever:{name}", 0)) / 100, 14) for name in names}


async def _in_turn(lock: asyncio.Lock, estimate: Callable[[], Any]) -> Any:
    """Make an estimate in a thread. A thread cannot be cancelled, so it keeps `lock` to its end."""
    await lock.acquire()
    work = asyncio.ensure_future(in_thread(estimate))
    work.add_done_callback(lambda _: lock.release())
    return await asyncio.shield(work)


class _Page:
    def __init__(self, tab: Tab) -> None:
        self.tab, self.numbers = tab, itertools.count(1)
        #: The warnings shown above the estimate. They are not repeated on each pin.
        self.warnings: list[str] = []
        #: One quick estimate is made at a time, and one full run. Moves in between are skipped.
        self.estimating, self.checking = asyncio.Lock(), asyncio.Lock()

    async def reset(self) -> None:
        tab, self.numbers = self.tab, itertools.count(1)
        tab.cancel("move", *(f"move:{file}" for file in tab.pins))
        tab.pins.clear()
        await self.show_pins()
        if tab.city is None:
            wanted = view("hint", "No city is ready yet. See the City page.")
            await tab.show(levers="", estimate=wanted, move_status="")
            return
        waiting = view("waiting", "Warming up. The sliders can be moved meanwhile")
        await tab.show(
            levers=view("levers", tab.city.model.levers, tab.city.prices_a_campaign),
            estimate=waiting,
        )
        tab.start("move", self.move({}))

    async def move(self, form: Form) -> None:
        """Show a quick estimate after a slider has moved, and then replace it with the exact one."""
        tab, city = self.tab, self.tab.require_city()
        if (plan := tab.plan) and form.get("plan") == plan.key:
            download = tab.add_download(PLAN_FILE, partial(tab.folder.joinpath, PLAN_FILE))
            await self.show(form, plan.position.estimate, plan.command, download, plan=plan)
            return
        shares = _shares(city, form)
        quick = partial(city.model, shares) if any(shares.values()) else lambda: city.baseline
        found = await _in_turn(self.estimating, quick)
        self.warnings = found.warnings
        if not found.headlines:
            await self.show(form, found, city.ode_run())
            return
        download = tab.add_text_download("what-if.toml", found.scenario)
        command = city.ode_run("--scenario", "what-if.toml")
        await self.show(form, found, command, download, exact=False)
        await asyncio.sleep(_REST)
        found = await _in_turn(self.checking, partial(city.model, shares, exact=True))
        await self.show(form, found, command, download)

    async def show(
        self,
        form: Form,
        found: Any,
        command: list[str],
        download: str | None = None,
        exact: bool = True,
        plan: Plan | None = None,
    ) -> None:
        """Show an estimate against the budget that was typed, or else the plan's or the city's."""
        tab, city = self.tab, self.tab.require_city()
        budget = tab.plan.budget if tab.plan else city.model.setting.plan.budget
        use = found.against(form.get("budget", "").strip() or budget)
        unpriced = _shares(city, form)["demand"] and not city.prices_a_campaign
        serial = str(form.get("serial", ""))
        shown = view("estimate", found, use, unpriced, exact, plan, command, download, serial)
        await tab.show(estimate=shown, move_status="")

    async def warm_up(self, form: Form) -> None:
        """Get ready for the sliders. This waits for a chart, so as not to slow the first one."""
        if self.tab.city:
            await in_thread(self.tab.city.model._warm_up)

    async def pin(self, form: Form) -> None:
        tab, city = self.tab, self.tab.require_city()
        shares = _shares(city, form)
        if not any(shares.values()):
            raise InputError("There is nothing to pin yet. Move a slider first.")
        if [name for name in shares if shares[name]] == ["preventive_treatment"]:
            raise InputError("This does nothing without household visits. Add some first.")
        if same := [pin.label for pin in tab.pins.values() if pin.shares == shares]:
            raise InputError(f"This is pinned already, as {same[0]}.")
        if len(tab.pins) >= _MAX_PINS:
            raise InputError(f"{_MAX_PINS} scenarios can be pinned. Remove one first.")
        number = next(self.numbers)
        pin = Pin(f"Option {number}", f"option-{number}.toml", shares, None)
        tab.pins[pin.file] = pin
        tab.start(f"move:{pin.file}", self.estimate_pin(city, pin))

    async def estimate_pin(self, city: City, pin: Pin) -> None:
        """Show a quick estimate for a new pin, and then replace it with the exact one."""
        await self.show_pins()
        await self.tab.show(move_status=view("hint", f"Pinned as {pin.label}, below the chart."))
        pin.estimate = await in_thread(city.model, pin.shares)
        (self.tab.folder / pin.file).write_text(pin.estimate.scenario, encoding="utf-8")
        await self.show_pins()
        pin.estimate = await _in_turn(self.checking, partial(city.model, pin.shares, exact=True))
        pin.exact = True
        await self.show_pins()

    async def unpin(self, form: Form) -> None:
        self.tab.cancel(f"move:{form['value']}")
        self.tab.pins.pop(form["value"], None)
        await self.show_pins()

    async def show_pins(self) -> None:
        tab = self.tab
        rows = [
            (
                pin,
                tab.require_city().ode_run("--scenario", pin.file),
                pin.estimate and tab.add_text_download(pin.file, pin.estimate.scenario),
            )
            for pin in tab.pins.values()
        ]
        await tab.show(pins=view("pins", rows, self.warnings))
        await patients.offer(tab)


def connect(tab: Tab) -> None:
    tab.slots("levers", "estimate", "pins", "move_status")
    page = _Page(tab)
    tab.on_city.append(page.reset)
    tab.on("move")(page.move)
    tab.on("drawn", "move:warm_up")(page.warm_up)
    tab.on("pin", "move:pin")(page.pin)
    tab.on("unpin", "move:unpin")(page.unpin)

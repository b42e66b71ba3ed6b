"""Finds the choice from a menu that averts the most within a budget."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

from tbabm.methods.search.lists import with_lists
from tbabm.methods.search.menu import LEVELS, MAX_FORMS, Form, Menu
from tbabm.methods.search.problem import Choice, Question
from tbabm.methods.search.separable import Search
from tbabm.methods.search.space import Space

#: Forms that come within this share of the best in a quick search are searched further.
_CLOSE, _MAX_REFINED = 0.1, 3
#: The share of the budget that is kept back, as the search solves the ODE less exactly than a run.
_MARGIN = 3e-4

_space = lru_cache(maxsize=MAX_FORMS + 16)(Space)


def cheapest(question: Question, menu: Menu) -> Choice:
    """Return the choice that needs least of the budget."""
    spaces = (_space(question, menu, form) for form in menu.forms())
    return min((each.choice(each.cheapest) for each in spaces), key=lambda choice: choice.needs)


def _neighbours(form: Form, step: float) -> Iterator[Form]:
    """Yield the forms in which one fixed blank is moved by `step` times its range."""
    for i, (blank, value) in enumerate(form.fixed):
        for moved in (value + side * step * (blank.high - blank.low) for side in (-1, 1)):
            if blank.low <= moved <= blank.high:
                yield form._replace(fixed=(*form.fixed[:i], (blank, moved), *form.fixed[i + 1 :]))


def best(question: Question, menu: Menu, budget: float, thorough: bool) -> Choice | None:
    """Return the choice that averts the most, or None if nothing on the menu fits the budget.

    Unless `thorough`, the search is quicker and may fall short by a few percent.
    """
    searches: dict[Form, Search] = {}

    def explore(forms: Iterable[Form]) -> None:
        for form in (form for form in forms if form not in searches):
            space = _space(question, menu, form)
            if space.choice(space.cheapest).needs <= budget:
                searches[form] = Search(space, budget - _MARGIN * abs(budget))
                searches[form].quickly()

    explore(menu.forms())
    if not searches:
        return None
    for halvings in range(1, 5 if thorough else 2):
        leader = max(searches, key=lambda form: searches[form].averted)
        explore(_neighbours(leader, 0.5**halvings / (LEVELS - 1)))
    ranked, found = sorted(searches.values(), key=lambda each: -each.averted), []
    least = ranked[0].averted - _CLOSE * abs(ranked[0].averted)
    for each in [s for s in ranked if s.averted >= least][: _MAX_REFINED if thorough else 1]:
        if thorough:
            each.thoroughly()
        found.append(with_lists(each, thorough))
    return max(found, key=lambda choice: choice.averted)


def search(task: tuple[Question, Menu, float, bool]) -> Choice | None:
    """Call `best` with its arguments in one tuple, as a worker receives them."""
    return best(*task)

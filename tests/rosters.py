"""Synthetic cities with a few named doctors, and the best plan for them by brute force."""

from itertools import combinations

import numpy as np

import tbabm
from tbabm.methods.search.menu import build_menu
from tbabm.methods.search.optimise import best
from tbabm.study.planning.response import Question

DOCTORS = {"kind": "engagement", "types": ["fq"], "order": "busiest"}
DOCTORS |= {"provider_share": {"between": [0, 1]}}


def with_doctors(folder, caseloads, end=2034):
    """The planning problem of `city-2026`, whose qualified doctors have these caseloads."""
    rows = [f"Clinic {n},fq,{load}" for n, load in enumerate(caseloads, 1)]
    rows += ["Public 1,public,1", "Informal 1,ltfq,1", "Chemist 1,chemist,1"]
    (path := folder / "roster.csv").write_text("\n".join(["name,type,caseload", *rows]))
    city = tbabm.load("city-2026", {"workforce.roster": str(path)})
    return Question(city, (2027, end), "dalys", (), ((),))


def search(question, items, budget):
    menu = build_menu({"intervention": items}, "menu")
    return best(question, menu.for_plan(question.setting, question.years[1] + 1), budget, True)


def every_subset(question, caseloads):
    """What each distinct subset of the doctors averts, and spends in its costliest year."""
    menu = build_menu({"intervention": [DOCTORS]}, "menu").for_plan(
        question.setting, question.years[1] + 1
    )
    [item], found = menu.filled(menu.forms()[0], {}, 2027), {}
    order = np.argsort(-np.array(caseloads), kind="stable")
    for size in range(1, len(order) + 1):
        for chosen in combinations(order, size):
            if (loads := tuple(caseloads[n] for n in chosen)) not in found:
                listed = item.naming(tuple(f"Clinic {n + 1}" for n in chosen))
                averted, *spending = question.response([listed])().vector()
                found[loads] = averted, max(spending)
    return np.array(list(found.values()))

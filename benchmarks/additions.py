"""Why `timely` averts less in `mumbai-2026` than in `mumbai`: each addition's part, on the ODE.

Both transmission rates are fitted again at every step, to hold incidence and the DR share in 2026.
"""

from collections.abc import Collection

import numpy as np

import tbabm
from tbabm.engines.ode.probe import Probe, find_root
from tbabm.engines.runs import flows_of, run_ode
from tbabm.errors import muted
from tbabm.inputs.scenarios.scenario import BASELINE, load_scenario
from tbabm.inputs.settings.setting import Setting

BETAS, HELD = (
    ("transmission.beta", "transmission.beta_dr"),
    [("incidence", 2026), ("dr_share", 2026)],
)
YEARS = (2027, 2034)
ADDITIONS = {
    "TB without symptoms": ["disease.asymptomatic"],
    "Incubation": ["disease.incubation_months"],
    "WHO's progression and relapse": [
        "disease.fast_progression", "disease.reactivation_rate", "disease.reinfection_protection",
        "disease.relapse_rate_low", "disease.relapse_rate_high", "disease.relapse_rate_stable",
    ],
    "A quarter engaged already": ["history.events.engagement"],
    "Pauses": ["care.pause_share"],
    "Fewer public visits": ["care.public_preference"],
    "A shorter patient delay": ["care.patient_delay_months"],
    "Treatment as it is today": [
        "transmission.dr_first_line_infectiousness", "treatment.dr_default_stays_sick",
        "treatment.public.drug_testing", "treatment.second_line_cure", "durations.treatment.family",
        "history.events.drug_testing", "history.events.regimens",
    ],
    "Slower growth, living conditions and COVID": [
        "population.growth_rate", "history.events.growth", "history.events.living_conditions",
        "history.events.covid",
    ],
}  # fmt: skip
OLD, NEW = tbabm.load("mumbai"), tbabm.load("mumbai-2026")


def probe(setting: Setting) -> Probe:
    return Probe(flows_of(setting, BASELINE, BETAS), HELD, {key: setting[key] for key in BETAS})


def averted(setting: Setting, years: tuple[int, int] = YEARS) -> np.ndarray:
    """The percent of cases and of deaths."""
    before, after = (run_ode(setting, s, years) for s in (BASELINE, load_scenario("timely")))
    return np.array([100 * (1 - after[m].sum() / before[m].sum()) for m in ("cases", "tb_deaths")])


def with_only(kept: Collection[str], level: Setting) -> np.ndarray:
    """`mumbai-2026` with all other additions undone, at the level of this setting."""
    undone = [key for name, keys in ADDITIONS.items() if name not in kept for key in keys]
    changes = {k: False if "history" in k or OLD[k] is None else OLD[k] for k in undone}
    with muted():
        setting = tbabm.load(NEW, changes)
    goal, now = probe(level)({key: level[key] for key in BETAS}), probe(setting)

    def miss(x: np.ndarray) -> np.ndarray:
        return now(dict(zip(BETAS, np.exp(x), strict=True))) - goal

    bounds = np.log([[0.1], [200.0]])
    for start in ([16, 8], [30, 10], [10, 4], [60, 20]):
        if (root := find_root(miss, np.log(start), None, *bounds)) is not None:
            return averted(setting.with_values(dict(zip(BETAS, np.exp(root), strict=True))))
    raise SystemExit(f"No transmission rates hold the level with {kept}.")


def row(label: str, *cells: np.ndarray, sign: str = "") -> None:
    print("|", " | ".join([label, *(f"{a:{sign}.1f}, {b:{sign}.1f}" for a, b in cells)]), "|")


if __name__ == "__main__":
    old, new = with_only([], OLD), averted(NEW)
    row("mumbai, 2018-2025", averted(OLD, (2018, 2025)))
    row("mumbai, 2027-2034", averted(tbabm.load(OLD, {"history.end": 2027})))
    row("mumbai-2026 with every addition undone, which should be the same", old)
    row("mumbai-2026", new)
    print("| Addition | Added alone | Added in this order | Added last |")
    so_far = old
    for n, name in enumerate(ADDITIONS, 1):
        before, so_far = so_far, with_only(list(ADDITIONS)[:n], OLD)
        last = new - with_only(set(ADDITIONS) - {name}, NEW)
        row(name, with_only([name], OLD) - old, so_far - before, last, sign="+")
    row("The higher level of TB", with_only([], NEW) - old, new - so_far, new - so_far, sign="+")

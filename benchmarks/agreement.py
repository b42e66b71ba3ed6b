"""The agents against the absorbing chain and the ODE, at full size, and the worth of pairing."""

import sys

import tbabm
from tbabm.inputs.scenarios.scenario import load_scenarios
from tbabm.models.city.checks import expected_pathway
from tbabm.results.summary import by_replicate


def line(label: str, found: float, error: float, truth: float) -> None:
    score = (found - truth) / error
    print(f"{label:48} {found:9.5g} ± {error:<8.2g} theory {truth:<9.5g} z = {score:+.1f}")


def against_the_chain() -> None:
    for city, scenarios in (("mumbai", ["informal-at-once"]), ("patna", [])):
        result = tbabm.pathways(city, scenarios, patients=200_000)
        summary = result.summary.set_index(["scenario", "measure"])
        for scenario in load_scenarios(scenarios):
            chain = expected_pathway(result.setting, scenario)
            truths = {"visits": chain.visits, "diagnostic_delay_days": chain.days}
            truths["diagnosed_by_public"] = chain.diagnosed_by["public"]
            for measure, truth in truths.items():
                row = summary.loc[scenario.name, measure]
                line(f"{city} {scenario.name} {measure}", row.value, row.mc_error, truth)


def against_the_ode() -> None:
    even = {"contacts.mixing": "random"}
    result = tbabm.run(
        "mumbai", ["timely"], changes=even, population=400_000, replicates=48, events="none"
    )
    agents, ode = by_replicate(result.yearly), by_replicate(result.tables["ode"])
    for name, table in agents.items():
        for measure in ("incidence", "prevalence", "tb_mortality", "dr_share"):
            truth = ode[name][measure].iloc[0]
            line(f"mumbai {name} {measure}", table[measure].mean(), table[measure].sem(), truth)


def on_the_network() -> None:
    for city in ("mumbai", "patna"):
        result = tbabm.run(city, population=400_000, replicates=24, events="none")
        agents = by_replicate(result.yearly)["baseline"]["incidence"]
        truth = by_replicate(result.tables["ode"])["baseline"]["incidence"].iloc[0]
        line(f"{city} on the network, incidence", agents.mean(), agents.sem(), truth)


def pairing() -> None:
    first, second = (
        by_replicate(tbabm.run("mumbai", s, replicates=40, seed=seed, events="none").yearly)
        for seed, s in ((1, ["timely"]), (2, []))
    )
    paired = first["timely"]["cases_averted"].var()
    apart = (second["baseline"]["cases"] - first["timely"]["cases"]).var()
    print(f"Pairing divides the variance of cases averted by {apart / paired:.1f}")


if __name__ == "__main__":
    for part in (against_the_chain, against_the_ode, on_the_network, pairing):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()

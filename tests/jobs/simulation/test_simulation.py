"""`tbabm.simulation`. This file also runs by itself, against an installed wheel."""

import datetime
import gc
import inspect
import weakref
from collections import Counter

import mesa
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import tbabm
from tbabm import InputError

pytestmark = pytest.mark.filterwarnings("ignore::tbabm.TbabmWarning")

SMALL = {"population": 10_000, "seed": 7, "changes": {"run.end": 2029}}
EVERYTHING = {
    "name": "everything",
    "intervention": [
        {"kind": "engagement", "providers": 300, "order": "busiest", "ramp_years": 0, "attrition_rate": 0.5},
        {"kind": "screening", "reach": 0.5, "sensitivity": 0.8, "ramp_years": 0},
        {"kind": "household_care", "coverage": 1, "food": 0.5, "preventive_treatment": 0.5},
    ],
}  # fmt: skip


def small(scenario=None):
    return tbabm.simulation("mumbai-2027", scenario, **SMALL)


def plain(events):
    return events.astype(object).where(events.notna(), None).reset_index(drop=True)


def look(model):
    """Look at everything, and check that nothing lies after `now`."""
    events, patients = model.events, model.patients
    assert events["time"].max() <= model.now and events["time"].is_monotonic_increasing
    assert all(time <= model.now for *_, time in model.tree().edges(data="time"))
    ends = ["completion", "self_cure", "tb_death", "death"]
    last = events.dropna(subset="episode").groupby("person")["event"].last()
    assert set(last.index[~last.isin([*ends, "default"])]) == set(patients.get("person"))
    for patient in list(patients)[::9]:
        assert patient.story().events["time"].max() <= model.now
        assert model.contacts(patient).nodes[patient.person]["state"] == patient.state
        own = events[events["person"].isin([patient.person])].dropna(subset="episode")
        seen = own.loc[own["episode"] == own["episode"].max(), "provider"].dropna()
        assert patient.provider.number == seen.iloc[-1] if patient.provider else seen.empty
    assert sum(patients.groupby("state").count().values()) == len(patients) == len(model.agents)
    model.random.random()
    return events


@pytest.mark.parametrize(
    ("setting", "scenario", "first"), [("mumbai-2027", EVERYTHING, 2027), ("patna", None, 2018)]
)
def test_stepped_and_looked_at_it_gives_the_events_of_a_run(setting, scenario, first):
    asked = SMALL | {"changes": {"run.end": first + 2}}
    result = tbabm.run(setting, scenario or (), posterior="none", replicates=1, jobs=1, **asked)
    name = scenario["name"] if scenario else "baseline"
    expected = plain(result.events[result.events["scenario"] == name])
    model, heard = tbabm.simulation(setting, scenario, **asked), []
    kinds = set(expected["event"]) - {"infection", "provider_joined", "provider_left"}
    for kind in kinds:
        model.on(kind, lambda row: heard.append((model.now, row)))
    model.on("tb_death", lambda row: model.events)  # in the middle of a run, too
    for years in (0, 0.001, 0.3, 1, 1, 1.01, None, 2.6, 3):
        model.run_until(first + years) if years is not None else model.step()
        so_far = plain(look(model))
        pd.testing.assert_frame_equal(so_far, expected[expected["time"] <= model.now])
    assert (
        not model.running
        and (model.events.dtypes.astype(str) == result.events.dtypes.astype(str)).all()
    )
    assert nx.utils.graphs_equal(model.tree(), result.tree(name))
    assert all(now == row["time"] for now, row in heard)
    rows = plain(pd.DataFrame([row for _, row in heard]))
    assert Counter(map(tuple, rows.to_numpy())) == Counter(
        map(tuple, expected[expected["event"].isin(kinds)].to_numpy())
    )


def test_providers_are_engaged_as_the_log_says_and_contacts_are_the_results():
    model = small(EVERYTHING)
    model.run_until("2028-07-02")
    assert model.now == pytest.approx(2028.5)
    turns = model.events.query("event in ('provider_joined', 'provider_left')")
    joined = turns.groupby("provider")["event"].last() == "provider_joined"
    engaged = model.providers.select(lambda provider: provider.engaged)
    assert set(engaged.get("number")) == set(joined.index[joined]) and 0 < len(engaged) < 300
    assert set(model.providers.groupby("type").count()) == {"public", "fq", "ltfq", "chemist"}
    person = model.patients.agg("person", min)
    result = tbabm.run("mumbai-2027", EVERYTHING, posterior="none", replicates=1, jobs=1, **SMALL)
    assert (
        model.contacts(person).adj == result.contacts(person, model.now, scenario="everything").adj
    )


def test_diagnose_refers_a_patient_at_once_and_a_process_can_do_it_later():
    model = small()
    model.run_until(datetime.date(2027, 3, 1))
    first, second, *_ = model.patients.select(lambda patient: patient.state == "asymptomatic")
    assert model.diagnose(first) and first.provider.type == "public"
    assert first.state in ("first_line", "second_line", "lost", "paused")
    assert "diagnose()" in str(first.story())
    assert not model.diagnose(next(iter(model.patients.select(lambda p: p.state == "first_line"))))

    def later():
        yield model.env.timeout(0.001)
        model.diagnose(second.person)

    began = model.now
    model.env.process(later())
    model.step()
    found = model.events.query("event == 'diagnosis' and detail == 'diagnose'")
    assert found[["person", "time"]].to_numpy().tolist() == [
        [first.person, began],
        [second.person, began + 0.001],
    ]


class Counting(tbabm.Simulation):
    def __init__(self, population=3000, seed=1):
        super().__init__("mumbai", population=population, seed=seed or 1, changes={"run.end": 2018})
        self.datacollector = mesa.DataCollector(
            {"ill": lambda m: len(m.patients)}, {"state": "state"}
        )
        self.datacollector.collect(self)

    def step(self):
        super().step()
        self.datacollector.collect(self)


def test_mesa_collects_data_and_runs_batches():
    model = Counting()
    model.run_model()
    assert (model.now, model.steps) == (2019, 12)
    ill = model.datacollector.get_model_vars_dataframe()["ill"]
    states = model.datacollector.get_agent_vars_dataframe()
    assert states.groupby(level=0).size().tolist() == ill.tolist()
    rows = mesa.batch_run(
        Counting, {"population": [3000, 6000]}, data_collection_period=1, display_progress=False
    )
    by_step = pd.DataFrame(rows).groupby(["population", "Step"])["ill"].first()
    assert by_step[3000].tolist()[:12] == ill.tolist()[:12] and by_step[6000].mean() > ill.mean()
    kept = weakref.ref(model)
    del model
    gc.collect()
    assert kept() is None


def test_the_class_takes_the_functions_arguments():
    names = [
        list(inspect.signature(each).parameters) for each in (tbabm.simulation, tbabm.Simulation)
    ]
    assert names[1] == [*names[0], "rng"] and issubclass(tbabm.Simulation, mesa.Model)


class Mistake(Exception):
    def __init__(self, *, code):
        self.code = code


@pytest.mark.parametrize("where", ["listener", "process"])
def test_a_users_exception_is_theirs_and_the_model_goes_on(where):
    model, untouched, mistakes = small(), small(), [mistake := Mistake(code=3)]

    def fail(row=None):
        if mistakes:
            raise mistakes.pop()

    def process():
        yield model.env.timeout(0.01)
        fail()

    model.on("visit", fail) if where == "listener" else model.env.process(process())
    with pytest.raises(Mistake) as caught:
        model.step()
    assert caught.value is mistake and 2027 < (stopped := model.now) < 2027 + 1 / 12
    model.step()
    assert model.now == pytest.approx(stopped + 1 / 12)
    untouched.run_until(model.now)
    assert plain(model.events).equals(plain(untouched.events))


def test_misuse_is_refused_with_its_cause():
    model, gone = small(), {}
    for event in ("tb_death", "completion"):
        model.on(event, lambda row: gone.setdefault(row["event"], row["person"]))
    first = list(model.patients)
    model.run_until(2029)
    dead = next(patient for patient in first if patient.state == "dead")
    for call, words in [
        (lambda: model.run_until(2028), "in the past"),
        (lambda: model.run_until(2030.1), "after the end, which is 1 January 2030"),
        (lambda: model.run_until(np.nan), "not a date"),
        (lambda: model.run_until("soon"), "not a date"),
        (lambda: model.diagnose(dead), "has died"),
        (lambda: model.contacts(gone["tb_death"]), "has died"),
        (lambda: model.diagnose(gone["completion"]), "has recovered"),
        (lambda: model.contacts(10**8), "no person"),
        (lambda: model.diagnose("Ravi"), "not a patient"),
        (lambda: small().diagnose(next(iter(model.patients))), "another simulation"),
        (
            lambda: model.on("infection", print),
            "'infection', as infections are made by compiled code",
        ),
        (lambda: model.on("diagnosed", print), "Did you mean 'diagnosis'"),
        (lambda: model.on("lost", None), "needs a function"),
        (lambda: model.env.run(until=2029.5), "run_until"),
        (lambda: tbabm.simulation("india-hiv-xdr"), "has no agents"),
        (lambda: tbabm.simulation("india-microsim"), "cannot be stepped"),
        (lambda: tbabm.simulation("mumbai", ["timely", "demand"]), "one scenario"),
        (lambda: tbabm.simulation("mumbai", population=0), "population"),
    ]:
        with pytest.raises(InputError, match=words):
            call()
    assert dead.story().events["event"].isin(["tb_death", "death"]).any()
    model.on("visit", lambda row: model.step() if row["time"] < 2029.2 else None)
    with pytest.raises(InputError, match="running already"):
        model.run_until(2030)
    ended = small()
    ended.run_until(2030)
    with pytest.raises(InputError, match="has ended"):
        ended.step()

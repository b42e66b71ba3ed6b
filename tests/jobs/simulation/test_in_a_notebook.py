"""What people do to a simulation in a notebook: interrupt it, copy it, and mix in other habits."""

import copy

import mesa
import pytest

import tbabm
from tbabm.errors import InputError


@pytest.fixture
def model():
    return tbabm.simulation("mumbai", population=3000, changes={"run.end": 2019})


def test_it_does_not_go_on_after_ctrl_c(model, monkeypatch):
    def interrupt(episode):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(model._city, "fall_sick", interrupt)
        with pytest.raises(KeyboardInterrupt):
            model.run_until(2020)
    for use in (model.step, model.tree, lambda: model.events):
        with pytest.raises(InputError, match=r"interrupted.*seed=1"):
            use()


@pytest.mark.parametrize("stops", [[2020], [2019, 2020], [2018.3, 2020, 2020]])
def test_a_yearly_process_wakes_at_the_end_however_it_is_stepped(model, stops):
    found = {}

    def yearly():
        while True:
            yield model.env.timeout(1)
            found[model.now] = [model.diagnose(patient) for patient in model.patients]

    model.env.process(yearly())
    for stop in stops:
        model.run_until(stop)
    assert list(found) == [2019, 2020]
    assert any(found[2019]) and found[2020] and not any(found[2020])


def test_an_exception_at_the_very_end_comes_through(model):
    def fail():
        yield model.env.timeout(2)
        raise ValueError("mine")

    model.env.process(fail())
    with pytest.raises(ValueError, match="mine"):
        model.run_until(2020)


def test_a_listener_that_yields_is_a_process(model):
    waits = []

    def wait(row):
        yield model.env.timeout(0.01)
        waits.append(model.now - row["time"])

    model.on("visit", wait)
    model.run_until(2019)
    assert waits and waits == pytest.approx([0.01] * len(waits))


def test_a_collector_can_hold_providers(model):
    reporters = {"seen": lambda m: m.patients.groupby("provider").count()}
    collector = mesa.DataCollector(reporters, {"provider": "provider"})
    model.step()
    collector.collect(model)
    (seen,) = collector.model_vars["seen"]
    assert set(seen) == {patient.provider for patient in model.patients} != {None}


def test_other_ways_to_advance_or_copy_are_refused(model):
    with pytest.raises(InputError, match=r"env\.step"):
        model.env.step()
    if hasattr(mesa.Model, "run_for"):
        with pytest.raises(InputError, match="counts steps"):
            model.run_for(1)
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.copy(model)
    with pytest.raises(InputError, match="not both"):
        tbabm.Simulation("mumbai", seed=5, rng=6)
    model.run_model()
    assert model.now == 2020

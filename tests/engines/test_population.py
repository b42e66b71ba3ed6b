import networkx as nx
import numba
import numpy as np
import pandas as pd
import pytest
from helpers import agrees, city, mean_agrees, rate_agrees
from scipy import stats

import tbabm
from tbabm.engines.agents import contacts
from tbabm.engines.agents.contacts import CASUAL, HOUSEHOLD, NEIGHBOURHOOD
from tbabm.engines.agents.households import FIRST, OCCUPANT, size_shares
from tbabm.numerics.streams import derive


def households(model, date):
    model.layers.advance(date)
    population = model.population
    places = population.places[: population.progress[1]]
    ages = date - population.born[places[:, OCCUPANT]]
    return pd.Series(ages).groupby(places[:, FIRST]).agg(["size", "max"])


@pytest.mark.parametrize(("name", "mean"), [("mumbai", 4.4), ("patna", 5.9)])
def test_households_keep_the_census_sizes_and_an_adult(name, mean):
    setting = tbabm.load(name)
    shares = size_shares(setting.population)
    assert shares @ np.arange(len(shares)) == pytest.approx(mean)
    percent = setting.population.household_percent
    assert 100 * shares[6:9].sum() == pytest.approx(percent[5], abs=0.05)
    with city(setting, 50_000, (2018, 2047)) as model:
        for date in (2018, 2030, 2047.9):
            table = households(model, date)
            mean_agrees(table["size"], mean)
            assert table["max"].min() >= 18


def test_every_open_place_holds_one_living_person(mumbai):
    with city(mumbai, 20_000) as model:
        model.layers.advance(2024.5)
        people = model.population
        living = np.flatnonzero((people.born <= 2024.5) & (people.dies > 2024.5))
        assert sorted(people.places[: people.progress[1], OCCUPANT]) == living.tolist()
        assert abs(len(living) - 20_000 * np.exp(0.018 * 6.5)) <= 1


def test_ages_sexes_and_deaths_follow_the_setting(mumbai):
    with city(mumbai, 100_000) as model:
        people = model.population
        mean_agrees(people.male, 0.53)
        bands = np.bincount(((2018 - people.born[:100_000]) // 5).astype(int))
        percent = np.array(mumbai.population.age_percent)
        assert stats.chisquare(bands, percent / percent.sum() * 100_000).pvalue > 1e-3
        lived = people.person_years(np.arange(2018.0, 2027)).sum()
        rate_agrees((people.dies < 2026).sum(), lived, 0.0152)


meet = numba.njit(contacts.meet)


def meetings(model, rows):
    """At the start, each place's number is its occupant's row."""
    return np.array(
        [
            meet(model.layers.arrays, r, 2018.0, derive(5, 0, n), 1, 0.15, 0.35)
            for n, r in enumerate(rows)
        ]
    ).T


def test_layers_take_their_shares_and_the_lonely_meet_strangers(mumbai):
    with city(mumbai, 40_000) as model:
        rows, home = np.arange(40_000), model.population.places[:, FIRST]
        met, layer = meetings(model, rows.tolist())
        alone = np.bincount(home)[home[rows]] == 1
        mean_agrees(layer[~alone] == HOUSEHOLD, 0.15)
        mean_agrees(layer == NEIGHBOURHOOD, 0.35)
        assert alone.any() and not (layer[alone] == HOUSEHOLD).any()
        at_home = layer == HOUSEHOLD
        assert (home[met] == home[rows])[at_home].all() and (met != rows)[at_home].all()


def test_casual_contact_follows_the_age_matrix(mumbai):
    with city(mumbai, 20_000) as model:
        band = np.minimum((2018 - model.population.born[:20_000]) // 5, 14).astype(int)
        met, layer = meetings(model, np.resize(np.flatnonzero(band == 1), 30_000).tolist())
        row = np.array(mumbai.contacts.age_matrix.contacts[1])
        found = np.bincount(band[met[layer == CASUAL]], minlength=15)
        assert stats.chisquare(found, row / row.sum() * found.sum()).pvalue > 1e-3


def test_neighbours_are_those_of_the_users_graph(mumbai):
    graph = nx.barabasi_albert_graph(3000, 3, seed=1)
    with city(tbabm.load(mumbai, {"contacts.network": graph}), 6000) as model:
        met, layer = meetings(model, range(6000))
    pairs = [(r, m) for r, m in enumerate(met) if layer[r] == NEIGHBOURHOOD]
    assert all(r // 3000 == m // 3000 and graph.has_edge(r % 3000, m % 3000) for r, m in pairs)
    agrees(len(pairs) / 6000, 0.35, np.sqrt(0.35 * 0.65 / 6000))

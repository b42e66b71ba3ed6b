"""Mumbai's TB as a Starsim model: weekly steps, births, deaths, a random network and care seeking.

It is written to be fast. Each person's next change is scheduled in advance, there is one strain,
and no events are logged.
"""

import numpy as np
import starsim as ss

WEEKS = 52
NEIGHBOURS = 10
#: The ODE's state in 2018.
INFECTED_SHARE, UNTREATED_SHARE = 0.56, 0.0015
SICK, CONSULTING, BETWEEN, TREATED = range(1, 5)


class TB(ss.Infection):
    def __init__(self, setting):
        super().__init__()
        self.setting = setting
        kinds = setting.providers
        self.first = np.cumsum([kind.first_visit for kind in kinds.values()])
        self.next = np.cumsum(
            [[kind.next_provider.get(to, 0) for to in kinds] for kind in kinds.values()], axis=1
        )
        sectors = [getattr(setting.treatment, kind.sector) for kind in kinds.values()]
        self.starts, self.completes = np.array([(s.start, s.completion) for s in sectors]).T
        self.offers, self.dropouts, self.accuracy = np.array(
            [
                (k.diagnosis_rate_per_day * 365.25, k.dropout_rate_per_day * 365.25, k.accuracy)
                for k in kinds.values()
            ]
        ).T
        self.define_pars(
            beta=ss.peryear(setting.transmission.beta / NEIGHBOURS),
            luck=ss.random(),
        )
        self.define_states(
            ss.FloatArr("stage", default=0),
            ss.FloatArr("provider", default=0),
            ss.FloatArr("ti_next"),
            ss.FloatArr("ti_fate"),
        )
        self.onsets = 0

    def draw(self, uids):
        return self.pars.luck.rvs(uids)

    def after(self, uids, rate):
        """Unrounded steps carry over from one stage to the next, so that means are kept."""
        now = np.fmin(self.ti_next[uids], self.ti)
        return now - WEEKS * np.log1p(-self.draw(uids)) / rate

    def init_post(self):
        super().init_post()
        everyone = self.sim.people.auids
        lots = self.draw(everyone)
        self.rest(everyone[lots < INFECTED_SHARE], self.setting.disease.reactivation_rate)
        self.fall_sick(everyone[1 - lots < UNTREATED_SHARE])
        self.onsets = 0

    def rest(self, uids, rate):
        self.stage[uids], self.ti_fate[uids] = 0, np.nan
        self.infected[uids], self.susceptible[uids] = False, True
        self.ti_next[uids] = self.after(uids, rate)

    def fall_sick(self, uids):
        disease = self.setting.disease
        self.onsets += len(uids)
        self.stage[uids], self.infected[uids], self.susceptible[uids] = SICK, True, False
        self.ti_fate[uids] = self.after(uids, disease.tb_mortality_rate + disease.self_cure_rate)
        self.ti_next[uids] = self.after(uids, 12 / self.setting.care.patient_delay_months)

    def set_prognoses(self, uids, sources=None):
        super().set_prognoses(uids, sources)
        fast = self.draw(uids) < self.setting.disease.fast_progression
        self.rest(uids[~fast], self.setting.disease.reactivation_rate)
        self.fall_sick(uids[fast])

    def visit(self, uids, shares):
        kind = ((self.draw(uids) * shares[..., -1])[:, None] > shares).sum(axis=1)
        self.stage[uids], self.provider[uids] = CONSULTING, kind
        self.ti_next[uids] = self.after(uids, self.offers[kind] + self.dropouts[kind])

    def conclude(self, uids):
        kind = self.provider[uids].astype(int)
        offered = self.offers[kind] / (self.offers[kind] + self.dropouts[kind])
        starts = self.draw(uids) < offered * self.accuracy[kind] * self.starts[kind]
        treated, left = uids[starts], uids[~starts]
        self.stage[left] = BETWEEN
        self.ti_next[left] = self.after(left, 365.25 / self.setting.care.gap_days)
        self.stage[treated], self.infected[treated], self.ti_fate[treated] = TREATED, False, np.nan
        self.ti_next[treated] = self.after(treated, 2 / self.completes[kind[starts]])

    def step_state(self):
        disease = self.setting.disease
        fated = (self.ti_fate <= self.ti).uids
        dies = self.draw(fated) < 0.5
        self.sim.people.request_death(fated[dies])
        self.rest(fated, disease.relapse_rate_low)

        due = (self.ti_next <= self.ti).uids
        stage = self.stage[due]
        self.fall_sick(due[stage == 0])
        self.visit(due[stage == SICK], self.first)
        returning = due[stage == BETWEEN]
        self.visit(returning, self.next[self.provider[returning].astype(int)])
        self.conclude(due[stage == CONSULTING])
        self.rest(due[stage == TREATED], disease.relapse_rate_low)

    def step_die(self, uids):
        self.infected[uids] = self.susceptible[uids] = False


def simulate(setting, people, years, redrawn):
    """The person-years lived, and the incidence per 100,000.

    Starsim's random network is `redrawn` at each step by default. One that is not is much faster,
    but has no chance contacts and leaves the newborn out.
    """
    deaths = 1000 * setting.population.mortality_rate
    sim = ss.Sim(
        n_agents=people,
        start=2018,
        stop=2018 + years,
        dt=1 / WEEKS,
        diseases=TB(setting),
        networks=ss.RandomNet(n_contacts=NEIGHBOURS, dynamic=redrawn),
        demographics=[
            ss.Births(birth_rate=ss.peryear(deaths + 1000 * setting.population.growth_rate)),
            ss.Deaths(death_rate=ss.peryear(deaths)),
        ],
        verbose=0,
    ).run()
    lived = float(sim.results.n_alive.values.sum()) / WEEKS
    return lived, 1e5 * sim.diseases[0].onsets / lived

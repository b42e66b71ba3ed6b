"""`engagement`: whom it reaches, what they then do for a patient, and what that costs."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from math import prod
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from tbabm.errors import InputError, suggest
from tbabm.inputs.scenarios.intervention import Listed
from tbabm.inputs.scenarios.timeline import FULL_SCALE, Timeline
from tbabm.inputs.units import DAYS_PER_YEAR, Days, Share, Whole
from tbabm.models.city.interventions.base import CityIntervention, Prices
from tbabm.models.city.providers.chain import Chain
from tbabm.models.city.providers.practice import Offers, Practice, usual_practice
from tbabm.models.city.providers.workforce import providers_of
from tbabm.models.city.setting import City, CitySetting
from tbabm.models.city.setting.roster import read_provider_list
from tbabm.models.city.setting.table import public_standard
from tbabm.numerics.curve import Floats, Yearly
from tbabm.numerics.formula import Quantity, interpolate, maximum, rate_of, value_at

Improvement = Literal["accuracy", "timeliness", "start", "completion", "resistance", "drug_testing"]
#: Arinaminpathy et al. 2019, note (c) to Table S2.
ENGAGED_DRUG_TESTING = 0.9
#: Each combination of engagements is a practice of its own, so their number doubles with each.
MAX_ENGAGEMENTS_PER_TYPE = 6


def _as_text(names: Any) -> Any:
    return [str(name) for name in names] if isinstance(names, list | tuple) else names


class Engagement(CityIntervention):
    """Some private providers, or a share of the visits to them, take up better practice."""

    AMOUNTS = ("coverage", "providers", "provider_share", "types", "provider_list")
    FILES: ClassVar = {"provider_list": read_provider_list}
    OPEN = ("coverage", "accuracy", "days_to_diagnosis")
    IN_CARE = True

    kind: Literal["engagement"] = "engagement"
    coverage: Share | None = None
    providers: Annotated[Whole, Field(ge=0)] | None = None
    provider_share: Share | None = None
    provider_list: Annotated[tuple[str, ...], BeforeValidator(_as_text)] | None = None
    order: Literal["random", "busiest"] = "random"
    #: Every private type, if left out.
    types: Annotated[tuple[str, ...], Listed] | None = None
    improves: Annotated[tuple[Improvement, ...], Listed] = get_args(Improvement)
    #: Exceptions to `improves`, each as `type.improvement`.
    leave_out: Annotated[tuple[str, ...], Listed] = ()
    days_to_diagnosis: Days | None = None
    accuracy: Share | None = None

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        self._one_of("coverage", "providers", "provider_share", "provider_list")
        if self.order == "busiest" and self.providers is None and self.provider_share is None:
            raise ValueError("order chooses among providers. Give providers or provider_share.")
        return self

    def unused(self) -> Iterator[str]:
        yield from super().unused()
        if not self.improves and self.days_to_diagnosis is None and self.accuracy is None:
            yield "improves nothing, and only recruits"
        for part in self.leave_out:
            if self.types is not None and part.rpartition(".")[0] not in self.types:
                yield f"leaves out {part}, though that type is not among its types"

    @property
    def targeted(self) -> bool:
        return self.order == "busiest" or self.provider_list is not None

    def kinds(self, setting: CitySetting) -> list[str]:
        return [name for name in setting.private if self.types is None or name in self.types]

    def check(self, p: City) -> None:
        private = p.setting.private
        for name in (name for name in self.types or () if name not in private):
            raise InputError(
                f"types: '{name}' is not a private provider type of '{p.setting.name}'. "
                + suggest(name, private)
            )
        parts = [f"{name}.{part}" for name in private for part in self.improves]
        for part in (part for part in self.leave_out if part not in parts):
            raise InputError(f"leave_out: there is no '{part}'. {suggest(part, parts)}")
        if self.improves and public_standard(p.setting.providers) is None:
            raise InputError(
                "engaged providers take the public sector's values, and the table has no public "
                "type. Add one, or give improves = [] with accuracy or days_to_diagnosis."
            )
        for kind in self.kinds(p.setting):
            if (count := len(engagements(p, kind))) > MAX_ENGAGEMENTS_PER_TYPE:
                raise InputError(
                    f"{count} engagements reach '{kind}', and the limit is "
                    f"{MAX_ENGAGEMENTS_PER_TYPE}. Merge some, or narrow their types."
                )
            self.share_of_visits(p, kind)

    def check_at(self, p: City) -> None:
        for kind in self.kinds(p.setting):
            if sum(e.targeted and p.scale(e) != 0 for e in engagements(p, kind)) > 1:
                raise InputError(
                    f"it targets {kind} providers twice, busiest first or by list. Make those one "
                    "engagement, or give each its own types or dates."
                )

    def warnings(self, p: City) -> Iterator[str]:
        public, private = p.setting.treatment.public, p.setting.treatment.private
        worse = {
            "start": public.start < private.start,
            "completion": public.completion < private.completion,
            "resistance": public.resistance_rate > private.resistance_rate,
            "drug_testing": public.switch < private.switch,
        }
        if parts := [part for part in worse if worse[part] and part in self.improves]:
            yield (
                f"Engaged providers take the public sector's {' and '.join(parts)}, which is worse "
                f"than their own in this setting. Leave it out of improves in '{p.scenario.name}'."
            )

    def improve(
        self, own: Practice[Quantity], public: Practice[Quantity], kind: str
    ) -> Practice[Quantity]:
        improvements: dict[str, dict[str, Quantity]] = {
            "accuracy": {
                "accuracy": maximum(own.accuracy, public.accuracy),
                "specificity": maximum(own.specificity, public.specificity),
            },
            "timeliness": {
                "diagnosis_rate": maximum(own.diagnosis_rate, public.diagnosis_rate),
                "dropout_rate": 0.0,
            },
            "start": {"start": public.start},
            "completion": {"default_rate": public.default_rate},
            "resistance": {"resistance_rate": public.resistance_rate},
            "drug_testing": {
                "drug_testing": ENGAGED_DRUG_TESTING,
                "switch": public.switch,
                "molecular": 1.0,
            },
        }
        own = replace(own, notification=1.0)
        for name in self.improves:
            if f"{kind}.{name}" not in self.leave_out:
                own = replace(own, **improvements[name])
        if self.days_to_diagnosis is not None:
            own = replace(own, diagnosis_rate=rate_of(self.days_to_diagnosis / DAYS_PER_YEAR))
        return own if self.accuracy is None else replace(own, accuracy=self.accuracy)

    def _eligible(self, setting: CitySetting) -> tuple[NDArray[np.int64], int]:
        """The numbers of the providers of its types, and how many of them it takes."""
        spans = [providers_of(setting).spans[kind] for kind in self.kinds(setting)]
        numbers = np.concatenate([np.arange(0), *(np.arange(s.start, s.stop) for s in spans)])
        if self.providers is None:
            return numbers, round((self.provider_share or 0) * len(numbers))
        if self.providers > len(numbers):
            raise InputError(
                f"an engagement asks for {self.providers:,} providers, and '{setting.name}' has "
                f"{len(numbers):,} of its types. Ask for fewer, or use provider_share."
            )
        return numbers, self.providers

    def share_of_visits(self, p: City, kind: str) -> Quantity:
        """In the ODE: the expected share of a type's visits that it reaches."""
        if self.coverage is not None:
            return self.coverage * p.scale(self)
        if not self.targeted:
            eligible, count = self._eligible(p.setting)
            return count / max(len(eligible), 1) * p.scale(self)
        providers, chosen = providers_of(p.setting), _targets(p.setting, self)
        span = providers.spans[kind]
        gains = ((span.start <= chosen) & (chosen < span.stop)) * providers.shares[chosen]
        running = np.minimum(np.append(0.0, np.cumsum(gains)), 1)
        steps = np.unique(np.round(np.linspace(0, 1, 101) ** 2 * len(chosen)).astype(int))
        return interpolate(
            p.scale(self), (steps / max(len(chosen), 1)).tolist(), running[steps].tolist()
        )

    def turns(self, setting: CitySetting, rng: np.random.Generator | None) -> Floats:
        """Among agents: how far the ramp must have got for each provider to be recruited."""
        if rng is None or self.targeted:
            chosen = _targets(setting, self)
        else:
            eligible, count = self._eligible(setting)
            chosen = rng.permutation(eligible)[:count]
        found = np.full(len(providers_of(setting).shares), math.inf)
        found[chosen] = (np.arange(len(chosen)) + 0.5) / max(len(chosen), 1)
        return found

    def _chances(self, p: City, kind: str, dates: Floats) -> Iterator[Floats]:
        """At each date, each of a type's providers' chance of being engaged, or one for them all."""
        if not self.targeted:
            return iter(value_at(self.share_of_visits(p, kind), dates) + 0 * dates)
        turn = self.turns(p.setting, None)[providers_of(p.setting).of(kind)]
        return (1.0 * (turn < scale) for scale in value_at(p.scale(self), dates))

    @classmethod
    def planned(cls, p: City, bounds: Floats) -> Yearly:
        """The most providers who are engaged at once beyond the history's, and how many join.

        Covering a share of visits counts as recruiting that share of providers at random. One who
        passes straight from one engagement to another does not join again.
        """
        dates = np.array([t for t in p.moments(*bounds) if bounds[0] <= t <= bounds[-1]])
        engaged, joined = np.zeros((2, len(dates) - 1))
        for kind, span in providers_of(p.setting).spans.items():
            listed = [item._chances(p, kind, dates) for item in engagements(p, kind)]
            past = sum(isinstance(e, cls) and kind in e.kinds(p.setting) for e in p.past)
            for i, (before, after) in enumerate(pairwise(zip(*listed, strict=True))):
                outside = [prod(1 - c for c in chances) for chances in (before, after)]
                throughout = prod(1 - np.maximum(a, b) for a, b in zip(before, after, strict=True))
                engaged[i] += len(span) * np.mean(prod(1 - c for c in after[:past]) - outside[1])
                joined[i] += len(span) * np.mean(outside[0] - throughout)
        firsts = np.searchsorted(dates, bounds[:-1])
        return {
            "providers_recruited": np.maximum.reduceat(engaged, firsts).round(),
            "new_recruits": np.add.reduceat(joined, firsts),
        }

    @classmethod
    def charge(cls, p: City, used: Yearly, price: Prices) -> Iterator[Floats]:
        yield used["new_recruits"] * price("costs.provider_engaged")


@lru_cache(maxsize=8)
def _targets(setting: CitySetting, engagement: Engagement) -> NDArray[np.int64]:
    """The numbers of a targeted engagement's providers, in the order of their recruitment."""
    providers, (eligible, count) = providers_of(setting), engagement._eligible(setting)
    if engagement.provider_list is None:
        visits = Chain(Timeline(setting, date=FULL_SCALE)).expectation().visits_to
        sizes = list(map(len, providers.spans.values()))
        caseloads = providers.shares * np.repeat(list(visits.values()), sizes)
        return eligible[np.argsort(-caseloads[eligible], kind="stable")][:count]
    names = setting.provider_names()
    known = {names[n] if names else str(n): n for n in eligible.tolist()}
    for name in engagement.provider_list:
        if name not in known:
            hint = suggest(name, known) if names else "With no roster, give providers' numbers."
            raise InputError(
                f"provider_list: '{name}' is not a private provider of the engaged types. {hint}"
            )
    return np.array([known[name] for name in dict.fromkeys(engagement.provider_list)], np.int64)


def engagements(p: City, kind: str) -> list[Engagement]:
    """Those that reach this type of provider."""
    return [item for item in p.interventions(Engagement) if kind in item.kinds(p.setting)]


def offers(p: City, kind: str) -> Offers:
    """The practice under each combination of engagements, and its share of the type's visits.

    Bit i of the index is engagement i. Engagements overlap at random.
    """
    public = usual_practice(p, public_standard(p.setting.providers) or kind)
    found: Offers = [(usual_practice(p, kind), 1.0)]
    for item in engagements(p, kind):
        reached = item.share_of_visits(p, kind)
        engaged = [(item.improve(own, public, kind), share * reached) for own, share in found]
        found = [(own, share * (1 - reached)) for own, share in found] + engaged
    return found

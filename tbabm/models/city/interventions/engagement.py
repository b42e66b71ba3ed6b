"""The `engagement` intervention: which providers it reaches, how their care changes, and its cost."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self, cast, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from tbabm.errors import InputError, in_a_list, suggest
from tbabm.inputs.files.labels import header_key
from tbabm.inputs.provider_words import DESCRIPTIONS
from tbabm.inputs.scenarios.intervention import Listed
from tbabm.inputs.units import DAYS_PER_YEAR, Days, Number, Share, Unit, Whole
from tbabm.models.city.interventions.base import CityIntervention, Planned
from tbabm.models.city.interventions.lines import Line, counted
from tbabm.models.city.providers.practice import Offers, Practice, usual_practice
from tbabm.models.city.providers.recruitment import Recruitment
from tbabm.models.city.providers.turnover import Turnover
from tbabm.models.city.providers.workforce import (
    Numbers,
    busiest_first,
    caseloads,
    eligible,
    listed,
    providers_of,
)
from tbabm.models.city.setting import City, CitySetting
from tbabm.models.city.setting.roster import read_provider_list
from tbabm.models.city.setting.table import public_standard
from tbabm.numerics.curve import Floats, Yearly
from tbabm.numerics.formula import (
    Formula,
    Quantity,
    interpolate,
    maximum,
    rate_of,
    ratio,
    total,
)

Improvement = Literal["accuracy", "timeliness", "start", "completion", "resistance", "drug_testing"]
#: Arinaminpathy et al. 2019, note (c) to Table S2.
ENGAGED_DRUG_TESTING = 0.9
#: Each combination of engagements is a practice of its own, so their number doubles with each.
MAX_ENGAGEMENTS_PER_TYPE = 6


TurnoverRate = Annotated[Number, Field(ge=0, le=12), Unit("per year")]


def _as_text(names: Any) -> Any:
    return [str(name) for name in names] if isinstance(names, list | tuple) else names


class Engagement(CityIntervention):
    """Some private providers, or a share of the visits to them, take up better practice."""

    AMOUNTS = (
        "coverage",
        "providers",
        "provider_share",
        "types",
        "provider_list",
        "areas",
        "acceptance",
    )
    ACTIVITY = "private provider engagement"
    FILES: ClassVar = {"provider_list": read_provider_list}
    OPEN = (
        "coverage", "providers", "provider_share", "accuracy", "days_to_diagnosis", "acceptance",
        "attrition_rate", "rejoin_rate", "fidelity",
    )  # fmt: skip
    IN_CARE = True

    #: Private provider engagement (PPSA): some private providers take up better practice.
    kind: Literal["engagement"] = "engagement"
    #: The share of visits that are to a provider who is approached. It names nobody. Give one of
    #: this, `providers`, `provider_share` and `provider_list`.
    coverage: Share | None = None
    #: How many providers to approach, in the given `order`.
    providers: Annotated[Whole, Field(ge=0)] | None = None
    #: The share of providers to approach, in the given `order`.
    provider_share: Share | None = None
    #: The providers to approach, in order: their names, or the path of a table with a `name`
    #: column. Without a roster, give ranks such as `"fq rank 12"`, or numbers.
    provider_list: Annotated[tuple[str, ...], BeforeValidator(_as_text)] | None = None
    #: Who is approached first. `busiest` ranks all its types together, and `busiest_by_type` takes
    #: the same share of each.
    order: Literal["random", "busiest", "busiest_by_type"] = "random"
    #: The provider types to approach. If left out, it is every private type.
    types: Annotated[tuple[str, ...], Listed] | None = None
    #: In place of `types`, for any setting: its chemists, if it has any, or its other private types.
    among: Literal["chemists", "clinicians"] | None = None
    #: What engaged providers do better. `[]` is nothing.
    improves: Annotated[tuple[Improvement, ...], Listed] = get_args(Improvement)
    #: Exceptions to `improves`, each as `type.improvement`, such as `"ltfq.accuracy"`.
    leave_out: Annotated[tuple[str, ...], Listed] = ()
    #: The mean wait for a diagnosis at an engaged provider, if you give your own. 0 is at once.
    days_to_diagnosis: Days | None = None
    #: The share of an engaged provider's diagnoses that are correct, if you give your own.
    accuracy: Share | None = None
    #: The areas of the roster to work in, of which any share is then taken. If left out, it is
    #: everywhere.
    areas: Annotated[tuple[str, ...], BeforeValidator(_as_text), Listed] | None = None
    #: The share of those approached who join.
    acceptance: Share = 1
    #: The yearly hazard that an engaged provider leaves.
    attrition_rate: TurnoverRate = 0
    #: The yearly hazard that a provider who left is won back.
    rejoin_rate: TurnoverRate = 0
    #: The share of visits to its providers that get the improvements, drawn for each visit.
    #: Providers are paid in full.
    fidelity: Share = 1

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        self._one_of("coverage", "providers", "provider_share", "provider_list")
        if self.among and self.types is not None:
            raise ValueError("types and among both choose the types of provider. Leave out one.")
        if self.order != "random" and self.providers is None and self.provider_share is None:
            raise ValueError("order chooses among providers. Give providers or provider_share.")
        return self

    def unused(self) -> Iterator[str]:
        yield from super().unused()
        if not self.improves and self.days_to_diagnosis is None and self.accuracy is None:
            yield "improves nothing, and only recruits"
        if not self.fidelity:
            yield "changes no visit, as its fidelity is 0, though its providers are paid"
        if self.rejoin_rate and not self.attrition_rate:
            yield "has a rejoin_rate, but nobody leaves"
        for part in self.leave_out:
            if self.types is not None and part.rpartition(".")[0] not in self.types:
                yield f"leaves out {part}, though that type is not among its types"

    @property
    def targeted(self) -> bool:
        """Whether it chooses particular providers, and not a random sample."""
        return self.order != "random" or self.provider_list is not None

    def kinds(self, setting: CitySetting) -> list[str]:
        """The names of the provider types that it applies to."""
        if self.among:
            return [n for n in setting.private if (n == "chemist") == (self.among == "chemists")]
        return [name for name in setting.private if self.types is None or name in self.types]

    def applies_to(self, setting: CitySetting) -> bool:
        return not self.among or bool(self.kinds(setting))

    def allowed_in(self, setting: CitySetting, key: str) -> tuple[float, float]:
        return (0, len(self.eligible(setting))) if key == "providers" else self._allowed(key)

    def check(self, p: City) -> None:
        private = p.setting.private
        for name in self.types or ():
            if name not in private:
                raise InputError(
                    f"types: '{name}' is not a private provider type of '{p.setting.name}'. "
                    + suggest(name, private)
                )
        parts = [f"{name}.{part}" for name in private for part in self.improves]
        for part in self.leave_out:
            if part not in parts:
                raise InputError(f"leave_out: there is no '{part}'. {suggest(part, parts)}")
        if self.improves and public_standard(p.setting.providers) is None:
            raise InputError(
                "engaged providers take the public sector's values, and the table has no public "
                "type. Add one, or give improves = [] with accuracy or days_to_diagnosis."
            )
        areas = p.setting.roster_column("areas")
        if self.areas and not areas:
            raise InputError("areas needs a workforce.roster with an area column. Add one.")
        known = set(map(header_key, set(areas or ())))
        for name in self.areas or ():
            if header_key(name) not in known:
                raise InputError(
                    f"areas: the roster has no area '{name}'. {suggest(name, areas or ())}"
                )
        if self.areas and self.kinds(p.setting) and not len(self.eligible(p.setting)):
            raise InputError(
                f"areas: the roster has no {self.subject(p.setting)} in {in_a_list(self.areas)}. "
                "Give other areas or types."
            )
        for kind in self.kinds(p.setting):
            if (count := len(engagements(p, kind))) > MAX_ENGAGEMENTS_PER_TYPE:
                raise InputError(
                    f"{count} engagements reach '{kind}', and the limit is "
                    f"{MAX_ENGAGEMENTS_PER_TYPE}. Merge some, or narrow their types."
                )
            offers(p, kind)  # it raises if the engagement asks for providers who do not exist

    def check_at(self, p: City) -> None:
        targeted = [
            e for e in p.proposed if isinstance(e, Engagement) and e.targeted and p.scale(e) != 0
        ]
        if not any(e is self for e in targeted):
            return
        for other in targeted:
            if other is self or set(self.kinds(p.setting)).isdisjoint(other.kinds(p.setting)):
                continue
            if len(both := np.intersect1d(self.queue(p.setting), other.queue(p.setting))):
                kind = providers_of(p.setting).kind_of(both[0])
                raise InputError(
                    f"it targets {kind} providers twice, busiest first or by list. Make those one "
                    "engagement, or give each its own types, areas or dates."
                )

    def warnings(self, p: City) -> Iterator[str]:
        if self.among and not any(
            e.kinds(p.setting) for e in p.proposed if isinstance(e, Engagement)
        ):
            yield f"'{p.scenario.name}' engages nobody, as this setting has no private {self.among}."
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

    def subject(self, setting: CitySetting) -> str:
        names = [DESCRIPTIONS.get(kind, f"{kind} providers") for kind in self.kinds(setting)]
        if self.types is None and not (self.among and names):
            return self.among or "private providers"
        return in_a_list(names)

    def in_words(self, setting: CitySetting) -> str:
        partly = f", improving {100 * self.fidelity:.3g}% of their visits"
        return self._recruitment_in_words(setting) + (partly if self.fidelity < 1 else "")

    def _recruitment_in_words(self, setting: CitySetting) -> str:
        providers = self.subject(setting) + (f" in {in_a_list(self.areas)}" if self.areas else "")
        verb = "engage" if self.acceptance == 1 else "approach"
        if self.coverage is not None:
            return f"{verb} the {providers} who get {100 * self.coverage:.3g}% of such visits"
        count = f"{len(self.queue(setting)):,}"
        if self.provider_list is not None:
            return f"{verb} {count} listed {providers}"
        if self.targeted and 1 < len(self.queue(setting)) == len(self.eligible(setting)):
            return f"{verb} all {count} {providers}"
        if self.order == "busiest_by_type" and len(self.kinds(setting)) > 1:
            share = 100 * cast(float, self._fraction(setting))
            return f"{verb} {count} {providers} (the busiest {share:.3g}% of each)"
        return (
            f"{verb} the {count} busiest {providers}"
            if self.targeted
            else f"{verb} {count} {providers} at random"
        )

    def improve(
        self, own: Practice[Quantity], public: Practice[Quantity], kind: str
    ) -> Practice[Quantity]:
        """The practice of an engaged provider of this type, from their usual one and the public sector's."""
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
        own = replace(own, notification=1.0, unpaid=0.0)
        for name in self.improves:
            if f"{kind}.{name}" not in self.leave_out:
                own = replace(own, **improvements[name])
        if self.days_to_diagnosis is not None:
            own = replace(own, diagnosis_rate=rate_of(self.days_to_diagnosis / DAYS_PER_YEAR))
        return own if self.accuracy is None else replace(own, accuracy=self.accuracy)

    @property
    def turnover(self) -> Turnover:
        return Turnover(self.acceptance, self.attrition_rate, self.rejoin_rate)

    def eligible(self, setting: CitySetting) -> Numbers:
        """The numbers of the providers of its types and areas."""
        return eligible(setting, tuple(self.kinds(setting)), self.areas)

    def _fraction(self, setting: CitySetting) -> Quantity:
        """The share of the eligible providers, or of the visits to them, that it reaches at full scale."""
        count = len(self.eligible(setting))
        if self.coverage is not None or isinstance(self.provider_share, Formula):
            return cast(Quantity, self.provider_share if self.coverage is None else self.coverage)
        if isinstance(self.providers, int) and self.providers > count:
            where = " in its areas" if self.areas else ""
            raise InputError(
                f"an engagement asks for {self.providers:,} providers, and '{setting.name}' has "
                f"{count:,} of its types{where}. Ask for fewer, or "
                "use provider_share."
            )
        asked = (
            round((self.provider_share or 0) * count) if self.providers is None else self.providers
        )
        return asked / max(count, 1)

    def ranked(self, setting: CitySetting) -> Numbers:
        """The eligible providers, with the busiest first."""
        kinds = tuple(self.kinds(setting))
        return busiest_first(setting, kinds, self.areas, self.order == "busiest_by_type")

    def worth_approaching(self, setting: CitySetting) -> int:
        """How many of `ranked` a plan may take. Those at the end who have no patients are left out."""
        if not self.targeted:
            return len(self.eligible(setting))
        return len(np.trim_zeros(caseloads(setting)[self.ranked(setting)], "b"))

    def naming(self, providers: tuple[str, ...]) -> Self:
        """Return a copy that approaches these providers, in this order."""
        unset = {"providers": None, "provider_share": None, "order": "random"}
        return self.model_copy(update=unset | {"provider_list": providers})

    def queue(self, setting: CitySetting, rng: np.random.Generator | None = None) -> Numbers:
        """The providers whom it approaches, in order. If their number is a free parameter, all are listed."""
        numbers = self.eligible(setting)
        if self.provider_list is not None:
            return listed(setting, numbers, self.provider_list)
        order = rng.permutation(numbers) if rng and not self.targeted else self.ranked(setting)
        fraction = self._fraction(setting)
        return order if isinstance(fraction, Formula) else order[: round(fraction * len(order))]

    def reach(self, p: City, weights: Floats) -> tuple[Quantity, Quantity]:
        """The share of providers who have ever joined, and the share who are engaged, as formulas.

        Each provider counts by their entry in `weights`, such as their share of visits.
        """
        setting, ramp_shares = p.setting, np.linspace(0, 1, 11 if self.targeted else 2) ** 2
        if self.targeted:
            queue = self.queue(setting)
            # The share of the weights that the first n providers hold, for a sample of n.
            running = np.append(0.0, np.cumsum(weights[queue]))
            is_free = self.provider_list is None and isinstance(self._fraction(setting), Formula)
            steps = np.unique(
                np.round(np.linspace(0, 1, 501 if is_free else 101) ** 2 * len(queue)).astype(int)
            )
            points = (steps / max(len(queue), 1)).tolist(), np.minimum(running[steps], 1).tolist()

        def approached(scale: Quantity) -> Quantity:
            """The weighted share who have been approached, at this share of full scale."""
            if self.targeted:
                return interpolate(scale * self._fraction(setting) if is_free else scale, *points)
            return (
                self._fraction(setting)
                * float(round(weights[self.eligible(setting)].sum(), 12))
                * scale
            )

        years, now = (ramp_shares * self.ramp_years).tolist(), approached(p.scale(self))
        away = self.turnover.away(
            list(map(approached, ramp_shares.tolist())), years, p.now - self.start
        )
        return self.acceptance * now, self.acceptance * (
            maximum(now - away, 0.0) if away != 0 else now
        )

    def approached(self, count: int) -> Floats:
        """The date on which each of `count` providers is approached, evenly spread over the ramp."""
        return self.start + self.ramp_years * (np.arange(count) + 0.5) / max(count, 1)

    def dates(
        self, p: City, until: float, seed: tuple[int, int], number: int
    ) -> tuple[Numbers, Floats]:
        """With agents: the providers approached, and a row of dates for each: joins, leaves and so on."""
        from tbabm.numerics.streams import generator, root_key, uniform_array

        queue = self.queue(p.setting, generator(*seed, f"recruits {number}"))
        asked = self.approached(len(queue))

        def draw(n: int) -> Floats:
            return uniform_array(root_key(*seed, f"turnover {number} {n}"), queue)

        if p.date is not None:  # a cohort: engagement is fixed as it stands on that date
            engaged = draw(0) < cast(
                float, self.acceptance * self.turnover.staying(p.now - self.start) * p.scale(self)
            )
            return queue, np.where(engaged, -np.inf, np.inf)[:, None]
        dates = self.turnover.dates(asked, until, draw)
        if self.end is None:
            return queue, dates
        # Whoever is engaged at the end leaves then.
        before = (dates < self.end).sum(axis=1)
        dates = np.column_stack([np.where(dates < self.end, dates, np.inf), asked + np.inf])
        dates[np.arange(len(queue)), before] = np.where(before % 2, self.end, np.inf)
        return queue, dates

    def option(self, setting: CitySetting) -> str:
        kinds = self.kinds(setting)
        return kinds[0] if len(kinds) == 1 else self.kind

    @classmethod
    def planned(cls, p: City, bounds: Floats) -> Planned:
        """For each year: the peak of providers engaged beyond the history's, and each type's
        provider-years and recruits.

        Covering a share of visits counts as recruiting that share of providers at random. A
        provider who is already engaged, or who passes straight from one engagement to another, is
        not recruited again.
        """
        months = np.linspace(bounds[0], bounds[-1], 12 * len(bounds) - 11)
        dates = np.union1d(months, [t for t in p.moments() if bounds[0] <= t <= bounds[-1]])
        firsts, groups = np.searchsorted(dates, bounds[:-1]), []
        for kind in p.setting.private:
            found = engagements(p, kind)
            for group in _provider_sets(p, kind):
                reaches = [(*e.reach(p, group / group.sum()), e.rejoin_rate) for e in found]
                past = sum(any(e is event for event in p.past) for e in found)
                groups.append((kind, Recruitment(group.sum(), reaches, past, dates, firsts)))

        def plan(values: Mapping[str, float]) -> Yearly:
            extra, found = np.zeros(len(dates)), dict[str, Floats]()
            for kind, recruitment in groups:
                counts = recruitment(values)
                extra += counts.extra
                for name in ("provider_years", "new_recruits"):
                    found[f"{name} {kind}"] = found.get(f"{name} {kind}", 0.0) + getattr(
                        counts, name
                    )
            return found | {"providers_recruited": np.maximum.reduceat(extra[1:], firsts).round()}

        return plan

    @classmethod
    def charge(cls, p: City) -> Iterator[Line]:
        for kind in (kind for kind in p.setting.private if engagements(p, kind)):
            for item, unit, count, price in (
                ("Providers recruited", "provider", "new_recruits", "provider_engaged"),
                ("Providers kept engaged", "provider-year", "provider_years", "provider_year"),
                ("Field staff and incentives", "patient notified", "newly_notified", "engaged_patient"),
            ):  # fmt: skip
                yield Line(
                    kind, item, unit, counted(f"{count} {kind}"), f"costs.{price}", "providers"
                )


def engagements(p: City, kind: str) -> list[Engagement]:
    """The engagements that reach this type of provider."""
    return [item for item in p.interventions(Engagement) if kind in item.kinds(p.setting)]


def _provider_sets(p: City, kind: str) -> list[NDArray[np.bool_]]:
    """Split a type's providers into sets, within each of which its engagements are independent."""
    providers, found = providers_of(p.setting), engagements(p, kind)
    sets = [item.eligible(p.setting) for item in found if item.areas]
    sets += [item.queue(p.setting) for item in found if item.targeted][:-1]
    label = np.full(len(providers.shares), -1)
    label[providers.of(kind)] = 0
    if not sets:
        return [label == 0]
    for numbers in sets:
        label[numbers] += (label[numbers] >= 0) * (label.max() + 1)
    return [label == each for each in np.unique(label[providers.of(kind)])]


@lru_cache(maxsize=16)
def offers(p: City, kind: str) -> Offers:
    """The practice under each combination of engagements, and its share of the type's visits.

    Bit i of the index is engagement i.
    """
    public = usual_practice(p, public_standard(p.setting.providers) or kind)
    practices, found = [usual_practice(p, kind)], engagements(p, kind)
    for item in found:
        practices += [item.improve(own, public, kind) for own in practices]
    if not found:
        return [(practices[0], total([1.0]))]
    # For each set of providers, the share of the type's visits under each combination: of all
    # visits, of those to providers whom the history has not engaged, and of those to the unengaged.
    parts: list[list[list[Quantity]]] = []
    for group in _provider_sets(p, kind):
        visits = providers_of(p.setting).shares * group
        every = outside_history = unengaged = cast(list[Quantity], [float(round(visits.sum(), 12))])
        for item in found:
            engaged = item.reach(p, visits / (visits.sum() or 1))[1]
            reached = item.fidelity * engaged
            every = _split(every, 1 - reached, reached)
            unengaged = _split(unengaged, 1 - engaged, 0.0)
            if any(item is event for event in p.past):
                outside_history = unengaged
            else:
                outside_history = _split(outside_history, 1 - reached, reached)
        parts.append([every, outside_history, unengaged])
    shares, outside_history, unengaged = (
        list(map(total, zip(*sets, strict=True))) for sets in zip(*parts, strict=True)
    )
    for i, practice in enumerate(practices):
        if outside_history[i] != unengaged[i]:
            new = outside_history[i] - unengaged[i]
            share = 1.0 if new == shares[i] else ratio(new, shares[i])
            practices[i] = replace(practice, newly_notified=practice.notification * share)
    return list(zip(practices, shares, strict=True))


def _split(shares: list[Quantity], without: Quantity, under: Quantity) -> list[Quantity]:
    """Divide each combination's share in two, by one more engagement."""
    return [share * without for share in shares] + [share * under for share in shares]

"""A flow model that a user declares in a setting."""

import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tbabm.errors import suggest
from tbabm.inputs.section import Named, Section
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.units import Date, Number, Unit

Amount = Annotated[Number, Field(ge=0, le=1e12), Unit("as declared")]


class DeclaredFlow(Section):
    #: The flow's name. Those named `onset` count as cases, and those named `tb_death` as deaths.
    name: str
    #: The compartment that people leave. With none, they enter the population.
    source: str | None = None
    #: The compartment that people enter. With none, they leave the population.
    target: str | None = None
    #: A formula for the yearly rate per person in `source`, or for people a year if there is no
    #: source.
    rate: Annotated[str, Field(max_length=2000)]


class DeclaredSetting(Setting):
    MEASURES = ("prevalence", "incidence", "tb_mortality")
    CORE = ("compartments.",)

    #: A flow model of your own, declared as compartments and flows.
    model: Literal["flows"] = "flows"
    #: The date on which the model begins.
    begins: Date
    #: Whether the model first runs to rest, with the date held at `begins`.
    equilibrium: bool = False
    #: The number of people in each compartment when the model begins.
    compartments: Annotated[Named[Amount], Field(min_length=1, max_length=300)]
    #: The compartments that count towards prevalence.
    active: tuple[str, ...]
    #: The named numbers that rates may use.
    parameters: Named[Amount]
    #: The flows between compartments.
    flow: Annotated[tuple[DeclaredFlow, ...], Field(min_length=1, max_length=5000)]

    @model_validator(mode="after")
    def _names_known(self) -> Self:
        ends = [end for flow in self.flow for end in (flow.source, flow.target) if end is not None]
        for name in (*self.active, *ends):
            if name not in self.compartments:
                raise ValueError(
                    f"there is no compartment '{name}'. {suggest(name, self.compartments)}"
                )
        names = [*self.compartments, *self.parameters, "N", "year"]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"'{name}' has two meanings. Rename the compartment or parameter.")
        if not any(self.compartments.values()):
            raise ValueError("compartments: all are empty. Put some people in one.")
        return self

    def _people(self) -> str:
        total = sum(self.compartments.values())
        return f"{total:,.10g} people in {self.begins:g}"

    def idle(self) -> Iterator[tuple[Sequence[str], str]]:
        yield from super().idle()
        used = {word for flow in self.flow for word in re.split(r"[\s()*/+,-]+", flow.rate)}
        if unused := [f"parameters.{name}" for name in self.parameters if name not in used]:
            yield unused, "while no flow's rate names it"

"""The city that a tab works on, and how a command names it."""

import contextlib
import gc
import threading
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import tbabm

BUNDLED = {
    "mumbai-2027": "Mumbai today",
    "city-2027": "A typical Indian city today",
    "mumbai-2026": "Mumbai, in the 2026 model",
    "city-2026": "A typical city, in the 2026 model",
    "mumbai": "Mumbai, as published in 2019",
    "patna": "Patna, as published in 2019",
}
#: Two threads must not import the models, or make the same bundled model, at once.
_IMPORTING = threading.Lock()


@dataclass(frozen=True)
class City:
    """An open city: its fast model, and the arguments that name it in a command."""

    #: What `tbabm.what_if` returns.
    model: Any
    #: The SETTING argument of a command, and any options that go with it.
    arguments: tuple[str, ...]

    @property
    def title(self) -> str:
        return BUNDLED.get(self.arguments[0], self.model.setting.name)

    @property
    def prices_a_campaign(self) -> bool:
        """Whether earlier care seeking has a price."""
        costs = self.model.setting.costs
        return bool(costs and costs.campaign_year)

    @cached_property
    def baseline(self) -> Any:
        """The estimate with every lever at 0, which two pages show."""
        return self.model()

    def ode_run(self, *more: str) -> list[str]:
        """Return the arguments of the `tbabm run` command that reproduces the model's figures."""
        draws = ["--replicates", str(self.model.draws)] if self.model.draws > 1 else []
        return ["run", *self.arguments, *more, "--engine", "ode", *draws]


def _import_models(files: bool = True) -> None:
    """Import the models under a lock. Opening a file is not locked, as it can be slow."""
    with _IMPORTING:
        _ = tbabm.what_if  # each is imported on first use
        if files:
            _ = tbabm.open, tbabm.load, tbabm.calibrate


@cache
def _bundled(name: str, draws: int | None) -> City:
    """Open a bundled city. Tabs can share it, because calls do not change its model's answers."""
    return City(tbabm.what_if(name, draws=draws), (name,))


def prepare(source: str, draws: int | None) -> None:
    """Do the work that the first tab will need, while the browser is still starting."""
    gc.disable()  # nearly all that is made here is kept, so looking for garbage would be wasted
    try:
        if source in BUNDLED:
            _ = open_city(source, draws).baseline
        else:
            _import_models()
    finally:
        gc.freeze()
        gc.enable()


def open_city(source: str, draws: int | None, posterior: str | None = None, name: str = "") -> City:
    """Open a bundled city or a file. `name` replaces `source` in the commands that are shown."""
    _import_models(files=source not in BUNDLED or bool(posterior))
    if source in BUNDLED and not posterior:
        with _IMPORTING:
            return _bundled(source, draws)
    model = tbabm.what_if(source, posterior=posterior, draws=draws)
    return City(model, (name or source, *(("--posterior", posterior) if posterior else ())))


def open_result(folder: str) -> tuple["tbabm.Result", str | None]:
    """Open a result, and find a bundled name or file that still has its setting (or else None)."""
    _import_models()
    result = tbabm.open(folder)
    assert result.path
    if result.manifest["command"] == "calibrate":
        return result, str(result.path / "setting.toml")
    own = result.setting.model_dump(exclude={"notes", "inputs"})
    # A run's folder is usually in runs/, beside the file that it was given.
    near = [(up / f) for f in result.setting.inputs for up in list(result.path.parents)[:2]]
    named = [result.setting.name] if result.setting.name in BUNDLED else []
    for source in [*named, *(str(path) for path in near if path.is_file())]:
        with contextlib.suppress(tbabm.InputError):
            if tbabm.load(source).model_dump(exclude={"notes", "inputs"}) == own:
                return result, source
    return result, None

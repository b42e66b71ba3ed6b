"""A workbook's setting as it would have been if its figures had ended in an earlier year."""

from tbabm.errors import InputError, in_a_list, muted
from tbabm.inputs.settings.load import assemble
from tbabm.inputs.settings.setting import Setting
from tbabm.methods.notifications.errors import counts_in
from tbabm.workbook.setting import base_setting
from tbabm.workbook.targets import borrowed_targets, series_targets
from tbabm.workbook.trends import TRENDS

#: One year shows no trend.
_FEWEST_YEARS = 2


def _check_years(name: str, years: list[int], until: int) -> None:
    if not years:
        raise InputError(
            f"'{name}' has no counts of notifications to forecast. Give a workbook, or a setting "
            "that extends one."
        )
    if len(years) <= _FEWEST_YEARS:
        raise InputError(
            f"'{name}' has notifications for {in_a_list(list(map(str, years)))} only. A backtest "
            f"needs {_FEWEST_YEARS} years to fit, and a later one to forecast. Add more years."
        )
    first, last = years[_FEWEST_YEARS - 1], years[-1] - 1
    if not first <= until <= last:
        cause = "no later year to forecast" if until > last else "fewer than two years to fit"
        choice = f"a year from {first} to {last}" if first < last else str(first)
        raise InputError(
            f"--until {until} leaves {cause}: '{name}' has notifications from {years[0]} to "
            f"{years[-1]}. Give {choice}."
        )


def as_of(setting: Setting, until: int) -> Setting:
    """Remove the place's own targets after `until`, and all that was worked out from them.

    That is the earlier counts' intervals, and the dates of the trends. Borrowed targets stay.
    """
    years = sorted({count.year for count in counts_in(setting.targets.values())})
    _check_years(setting.name, years, until)
    kept = {n: t for n, t in setting.targets.items() if t.year <= until or t.borrowed_from}
    series = [target for target in kept.values() if target.people]
    # A national figure takes the place of the city's own, as it does where there is none.
    national = borrowed_targets(base_setting())
    targets = {
        name: kept[name].model_dump() if name in kept else national[name]
        for name, target in setting.targets.items()
        if not target.people and (name in kept or name in national)
    }
    own = {name: targets.pop(name) for name in list(targets) if name not in national}
    targets |= series_targets(counts_in(series), [target.source for target in series]) | own
    shift = max(target.year for target in series) - years[-1]
    starts = {
        f"history.events.{name}.start": setting.events[name].start + shift
        for name in TRENDS
        if name in setting.events
    }
    with muted():
        return assemble(setting.with_values(starts | {"targets": targets}))

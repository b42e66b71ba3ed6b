"""Converting the bundled prices, which are in US dollars, to a setting's own currency.

A bundled price is recognised by its value and source. So it is still recognised in a copy of its
file, in a manifest, and in the setting that a calibration writes.
"""

import math
import re
from collections.abc import Iterator
from typing import Any

from tbabm.errors import warn
from tbabm.inputs.explain import marks
from tbabm.inputs.files.bundled import entries
from tbabm.inputs.settings.note import DEFAULT, Note
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.units import Unit

RATE = "costs.per_us_dollar"


def is_dollars(currency: str) -> bool:
    plain = re.sub(r"[\s.\d()]", "", currency).lower()
    return bool(re.fullmatch(r"(us)?(\$|dollars?)|usd|\$us", plain))


def _prices(setting: Setting) -> Iterator[tuple[str, float, Any]]:
    """The key, value and default of each price."""
    if not setting["costs"]:
        return
    for group in ["costs", *(f"tests.{name}" for name in setting["tests"])]:
        for name, field in type(setting[group]).model_fields.items():
            value = setting[f"{group}.{name}"]
            if value and Unit("money") in (*marks(field), *marks(field.annotation)):
                yield f"{group}.{name}", value, field.default


def _bundled(setting: Setting) -> Iterator[tuple[str, float, Note]]:
    """The key, dollar price and note of each price that the user did not give."""
    for key, value, default in _prices(setting):
        note = setting.notes.get(key, DEFAULT)
        dollars = value / (note.per_us_dollar or 1)
        for price, source in [*entries(key), (default, DEFAULT.source)]:
            if (
                source == note.source
                and isinstance(price, int | float)
                and math.isclose(price, dollars)
            ):
                yield key, price, note
                break


def _is_foreign(setting: Setting) -> bool:
    return bool(getattr(setting, "costs", None)) and not is_dollars(setting["costs.currency"])


def converted(setting: Setting) -> Setting:
    """Return the setting with each bundled price, and its range, converted at its exchange rate."""
    if not getattr(setting, "costs", None):
        return setting
    rate = setting[RATE]
    if rate is None and not any(note.per_us_dollar for note in setting.notes.values()):
        return setting
    values, notes = {}, dict(setting.notes)
    for key, dollars, note in _bundled(setting):
        if note.per_us_dollar != rate:
            values[key] = dollars * (rate or 1)
            notes[key] = note.scaled((rate or 1) / (note.per_us_dollar or 1)).but(
                per_us_dollar=rate
            )
    return setting.with_values(values | {"notes": notes}) if values else setting


def mislabelled(setting: Setting, groups: tuple[str, ...] = ("costs.",)) -> str | None:
    """What is wrong with the currency of the prices in these groups, if anything."""
    if not _is_foreign(setting):
        if getattr(setting, "costs", None) and setting[RATE] not in (None, 1):
            return f"{RATE} is {setting[RATE]:g}, but the currency is dollars. Set costs.currency."
        return None
    left = [
        f"{k} ({price:g})"
        for k, price, note in _bundled(setting)
        if not note.per_us_dollar and k.startswith(groups)
    ]
    if not left:
        return None
    currency = setting["costs.currency"]
    return (
        f"costs.currency is {currency}, but these prices are still in US dollars: {', '.join(left)}. "
        f"Give {RATE} to convert them, or give each in {currency}."
    )


def warn_of_relabelled(setting: Setting, earlier: dict[str, tuple[str, Note]]) -> None:
    """Warn of the user's own prices that were given before the currency was changed.

    `earlier` holds each key's currency and note at the time of that change.
    """
    if not (earlier and getattr(setting, "costs", None)):
        return
    now, bundled = setting["costs.currency"], {key for key, _, _ in _bundled(setting)}
    for key, value, _ in _prices(setting):
        was, note = earlier.get(key, (now, None))
        same = was == now or (is_dollars(was) and is_dollars(now))
        if not same and key not in bundled and note == setting.notes.get(key):
            warn(
                f"{key} ({value:g}) was given while the currency was {was}. Your own prices are "
                f"never converted, so it is now read in {now}. Give it again if that is wrong."
            )

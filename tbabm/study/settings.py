"""Loading a setting from anything that a user may give, a workbook included."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tbabm.errors import warn
from tbabm.inputs.settings.draft import Draft
from tbabm.inputs.settings.load import Source, assemble
from tbabm.inputs.settings.parameters import Parameter, parameters
from tbabm.inputs.settings.setting import Setting


def read_workbook(draft: Draft, path: Path) -> None:
    """Read a workbook's values into `draft`."""
    from tbabm.workbook.setting import (
        apply_workbook,  # slow to import, and a TOML file does not need it
    )

    apply_workbook(draft, path)


def load_without_warnings(setting: Source, changes: Mapping[str, Any] | None = None) -> Setting:
    """As `load`, but the setting's own `warnings()` are left for the caller."""
    return assemble(setting, changes, read_workbook)


def load(setting: Source, changes: Mapping[str, Any] | None = None) -> Setting:
    """Read and check a setting, and apply changes to it.

    Args:
        setting: A bundled name such as `"mumbai"`, the path of a TOML file or workbook, or a
            setting from `tbabm.load`.
        changes: New values for keys of the setting, such as `{"care.gap_days": 20}`.

    Returns:
        The setting. Index it with a dotted key to read a value.

    Raises:
        InputError: If a key is unknown or a value is not allowed.

    Examples:
        >>> city = tbabm.load("mumbai", {"care.gap_days": 20})
        >>> days = city["care.gap_days"]
    """
    if isinstance(setting, Setting) and not changes:
        return setting
    loaded = load_without_warnings(setting, changes)
    known = setting.warnings() if isinstance(setting, Setting) else []
    warn(*(each for each in loaded.warnings() if each not in known))
    return loaded


def show(setting: Source, changes: Mapping[str, Any] | None = None) -> list[Parameter]:
    """List every parameter of a setting.

    Args:
        setting: A bundled name such as `"mumbai"`, the path of a TOML file or workbook, or a
            setting from `tbabm.load`.
        changes: New values for keys of the setting, such as `{"care.gap_days": 20}`.

    Returns:
        The parameters. Each has a `key`, `value`, `unit`, `range` and `source`. A notebook displays the
        list as a table.

    Examples:
        >>> sources = {p.key: p.source for p in tbabm.show("mumbai")}
    """
    return parameters(load(setting, changes))

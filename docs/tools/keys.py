"""The reference of keys: what the schema says of each, and its values in the bundled settings."""

import html
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import tbabm
from docs.tools import schema
from docs.tools.schema import Key
from tbabm.inputs.settings.note import DEFAULT
from tbabm.inputs.settings.parameters import Parameter

#: The bundled settings whose values are shown for a model.
BUNDLED = {
    "pathway": ("city-2027", "mumbai-2027", "mumbai"),
    "microsim": ("india-microsim",),
    "retreatment": ("india-retreatment",),
    "hiv-xdr": ("india-hiv-xdr",),
}

#: The parameters of some bundled settings, by the setting's name.
Bundled = Mapping[str, Sequence[Parameter]]


def _escaped(text: str) -> str:
    return re.sub(r"([*_\[\]])", r"\\\1", html.escape(text, quote=False))


def _bundled_values(key: Key, bundled: Bundled) -> Iterator[str]:
    """Yield a line for each source: the settings that use it, their values, and the source."""
    pattern = re.compile(re.escape(key.key).replace("NAME", "([^.]+)"))
    users = defaultdict(list)
    for setting, parameters in bundled.items():
        by_source = defaultdict(list)
        for each in parameters:
            found = pattern.fullmatch(each.key)
            if found and each.value not in (None, ()) and each.source != DEFAULT.source:
                _, value, _, spread, source = each.cells()
                name = f"`{'.'.join(found.groups())}` " if found.groups() else ""
                spread = f" ({spread})" if each.range else ""
                by_source[source].append(f"{name}**{_escaped(value)}**{spread}")
        for source, values in by_source.items():
            users[f"{'; '.join(values)}. {_escaped(source)}"].append(setting)
    for line, settings in users.items():
        yield f"In {', '.join(settings)}: {line}"


def _entry(section: str, key: Key, bundled: Bundled) -> str:
    """One key, with an anchor such as `pathway-care-gap_days`."""
    parts = [f"#### `{key.key}` {{ #{section}-{key.key.replace('.', '-')} .key }}", key.description]
    if key.type != "table":
        facts = {"Type": key.type, "Unit": key.unit, "Allowed": key.allowed, "Default": key.default}
        lines = [" · ".join(f"{name}: {fact}" for name, fact in facts.items() if fact)]
        lines += _bundled_values(key, bundled)
        parts.append("\n".join(f"- {line}" for line in lines).replace("Default: req", "Req"))
    return "\n\n".join(parts)


def _model(name: str, keys: Sequence[Key], bundled: Bundled) -> Iterator[str]:
    """Yield the keys that are in no group, and then each group under its own heading."""
    groups = defaultdict(list)
    for key in keys:
        groups[key.key.partition(".")[0]].append(key)
    for group, members in sorted(groups.items(), key=lambda item: len(item[1]) > 1):
        if len(members) > 1:
            yield f"### {group} {{ #{name}-{group} }}"
        for key in members:
            is_heading = key.key == group and len(members) > 1
            yield key.description if is_heading else _entry(name, key, bundled)


def _split(tables: Mapping[str, list[Key]]) -> tuple[list[Key], dict[str, list[Key]]]:
    """Separate the keys that every table has alike from each table's own."""
    first = next(iter(tables.values()))
    shared = [key for key in first if all(key in keys for keys in tables.values())]
    return shared, {name: [k for k in keys if k not in shared] for name, keys in tables.items()}


def _introduced(name: str, keys: Sequence[Key], selector: str) -> tuple[str, list[Key]]:
    """Turn the key that selects a model or a kind into an introduction, and return the others."""
    about = next(key.description for key in keys if key.key == selector)
    return f'`{selector} = "{name}"`. {about}', [key for key in keys if key.key != selector]


def page() -> str:
    """List the keys that all models share, those of each model, and those of each intervention."""
    shared, models = _split(schema.models())
    parts = ["## Every model", *_model("every-model", shared, {})]
    for name, keys in models.items():
        bundled = {setting: tbabm.show(setting) for setting in BUNDLED.get(name, ())}
        introduction, keys = _introduced(name, keys, "model")
        title = "city" if name == "pathway" else name
        parts += [f"## The {title} model {{ #{name} }}", introduction, *_model(name, keys, bundled)]

    shared, kinds = _split(schema.interventions())
    parts += ["## Interventions", "### Every kind"]
    parts += [_entry("every-kind", key, {}) for key in shared]
    for name, keys in kinds.items():
        introduction, keys = _introduced(name, keys, "kind")
        parts += [f"### {name}", introduction, *(_entry(name, key, {}) for key in keys)]
    return "\n\n".join(parts)

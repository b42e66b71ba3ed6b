"""The reference of keys, which docs/tools/schema.py reads from the schema, is whole and true."""

import re

import pytest

import tbabm
from docs.tools import schema

MODELS, KINDS = schema.models(), schema.interventions()


@pytest.mark.parametrize("name", [*MODELS, *KINDS])
def test_every_key_has_a_description(name):
    keys = (MODELS | KINDS)[name]
    assert keys
    assert [key.key for key in keys if not re.fullmatch(r"[A-Z].{9,}\.", key.description)] == []


@pytest.mark.parametrize(
    "name", ["mumbai-2027", "india-microsim", "india-retreatment", "russia-hiv-xdr"]
)
def test_every_parameter_of_a_setting_is_listed(name):
    setting = tbabm.load(name)
    listed = "|".join(
        re.escape(key.key).replace("NAME", r"[^.]+")
        + (r"\.\w+" if key.type == "intervention" else "")
        for key in MODELS[setting.model]
    )
    assert [p.key for p in tbabm.show(setting) if not re.fullmatch(listed, p.key)] == []


def test_a_key_has_its_type_unit_default_and_limits():
    found = {
        key.key: (key.type, key.unit, key.default, key.allowed)
        for key in (*MODELS["pathway"], *KINDS["screening"])
    }
    assert found["care.gap_days"] == ("number", "days", "required", "0 to 36,525")
    assert found["groups.NAME.share"] == ("number", "share", "required", "above 0, up to 1")
    assert found["contacts.mixing"] == ("`network`, `random`", "", '`"network"`', "")
    assert found["treatment.public.notification"][2] == "`1`"
    assert found["treatment.private.notification"][2] == "`0`"
    assert found["population.household_percent"][3] == "0 to 100; 7 entries"
    assert found["start"][2] == "`history.end`"

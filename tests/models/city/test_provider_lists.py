"""Lists of providers whose names look like formulas, or begin with an apostrophe."""

import numpy as np
import pandas as pd
import pytest

import tbabm
from tbabm.models.city.providers.workforce import listed, names_of
from tbabm.models.city.setting.roster import read_provider_list
from tbabm.results.tables import to_csv

NAMES = ["=Clinic 1", "'=Clinic 1", "+Clinic 2", "-Clinic 3", "@Clinic 4", "'t Hooft", "'@Home"]


@pytest.fixture(scope="module")
def chosen():
    """Give the names of the providers whom a file lists."""
    names = [*NAMES, "P", "I", "C"]
    types = ["fq"] * len(NAMES) + ["public", "ltfq", "chemist"]
    roster = {"names": names, "types": types, "caseloads": [1] * len(names)}
    setting = tbabm.load("mumbai", {"workforce.roster": {"value": roster}})
    return lambda path: [
        names_of(setting)[n]
        for n in listed(setting, np.arange(len(names)), read_provider_list(path))
    ]


def test_a_list_that_a_plan_wrote_reads_back(chosen, tmp_path):
    (path := tmp_path / "providers.csv").write_bytes(to_csv(pd.DataFrame({"name": NAMES})))
    assert "\n'=Clinic 1\n''=Clinic 1\n" in path.read_text("utf-8")
    assert chosen(path) == NAMES


@pytest.mark.parametrize("names", [NAMES, ["'t Hooft", "'@Home"]])
def test_a_list_with_no_guards_keeps_its_apostrophes(chosen, tmp_path, names):
    (path := tmp_path / "list.csv").write_text("\n".join(["name", *names]))
    assert chosen(path) == names

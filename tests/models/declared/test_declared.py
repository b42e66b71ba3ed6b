import numpy as np
import pytest
from scipy import special

import tbabm

DECLARED = """model = "flows"
begins = 2018
active = ["ill"]
flow = [{ name = "onset", source = "well", target = "ill", rate = "%s" }]
compartments = { well = 900, ill = 100 }
parameters.beta = 0.5
"""


def test_a_declared_model_matches_the_logistic_curve(tmp_path):
    (tmp_path / "m.toml").write_text(DECLARED % "beta * ill / N")
    yearly = tbabm.run(tmp_path / "m.toml").yearly.set_index("measure")["value"]
    ill = special.expit(special.logit(0.1) + 0.5 * np.arange(9))
    assert yearly["cases"].tolist() == pytest.approx(1000 * np.diff(ill), rel=1e-5)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("beat * ill", "Did you mean 'beta'"),
        ("print(1)", "use numbers"),
        ("(1", "brackets"),
        ("beta.real", "use numbers"),
    ],
)
def test_a_declared_rate_is_arithmetic_only(tmp_path, rate, message):
    (tmp_path / "m.toml").write_text(DECLARED % rate)
    with pytest.raises(tbabm.InputError, match=f"flow 1.*{message}"):
        tbabm.run(tmp_path / "m.toml")

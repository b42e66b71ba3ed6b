import numpy as np
import pandas as pd
import pytest
from helpers import agrees, value

import tbabm


@pytest.fixture(scope="module")
def synthetic():
    rng = np.random.default_rng(1)
    group = np.arange(240) % 3
    urban = np.array([12, 50, 88])[group] + rng.normal(0, 3, 240)
    lines = {"success_new": 90 - 0.1 * urban, "success_previous": 78 - 0.2 * urban}
    table = pd.DataFrame({"district": [f"D{n:03d}" for n in range(240)], "percent_urban": urban})
    return table.assign(
        **{name: line + rng.normal(0, 0.8, 240) for name, line in lines.items()}
    ), group + 1


def districts(path, table, **how):
    table.to_csv(path / "d.csv", index=False)
    return tbabm.districts(path / "d.csv", changes={"run.replicates": 2}, end=2021, **how)


def test_districts_shows_progress_when_asked(synthetic, tmp_path, capsys):
    districts(tmp_path, synthetic[0], progress=True)
    assert "Simulating" in capsys.readouterr().err


def test_districts_recovers_a_known_line_and_known_clusters(synthetic, tmp_path):
    table, groups = synthetic
    result = districts(tmp_path, table, out=tmp_path / "r")
    for row, (intercept, slope) in zip(
        result.tables["regression"].itertuples(), [(90, -0.1), (78, -0.2)], strict=True
    ):
        agrees(row.intercept, intercept, row.intercept_error)
        agrees(row.slope, slope, (row.high - row.low) / 3.94)
    assert result.tables["districts"]["cluster"].tolist() == groups.tolist()
    averted = [value(result, "tb_deaths_averted_pct", f"cluster-{n}").value for n in (1, 3)]
    assert averted[0] > 0 > averted[1]
    alone = tbabm.run(
        result.setting, [tmp_path / "r" / "cluster-1.toml"], start=2019, end=2021, jobs=1
    )
    assert value(alone, "tb_deaths_averted_pct", "cluster-1").value == averted[0]
    assert tbabm.run(tmp_path / "r" / "manifest.json").summary.equals(result.summary)


def test_fractions_are_told_from_percentages_or_asked_about(synthetic, tmp_path):
    table = synthetic[0].head(12)
    fractions = table.assign(**table.iloc[:, 1:] / 100)
    with pytest.raises(tbabm.InputError, match="--units"):
        districts(tmp_path, fractions)
    found = districts(tmp_path, fractions.rename(columns={"percent_urban": "Urban share"})).tables[
        "districts"
    ]
    np.testing.assert_allclose(found.iloc[:, 1:4], table.iloc[:, 1:])
    with pytest.raises(tbabm.InputError, match="row 2: success_new looks like a fraction"):
        districts(tmp_path, pd.concat([table.head(1).assign(success_new=0.9), table[1:]]))
    with pytest.raises(tbabm.InputError, match="has 4 districts"):
        districts(tmp_path, table.head(4))


def test_the_census_gives_urban_shares_for_the_published_lines(data):
    result = tbabm.districts(
        data / "census-2011-districts.csv", changes={"run.replicates": 1}, end=2019
    )
    kupwara = result.tables["districts"].query("district == 'Kupwara'").iloc[0]
    assert kupwara["success_new"] == pytest.approx(88.42 - 0.033 * 100 * 104_729 / 870_354)
    assert "predicted" in result.warnings[0]

"""Thin a calibration into the posterior that is bundled with a setting.

Usage: python benchmarks/ship_posterior.py FOLDER [DRAWS], after tbabm calibrate NAME --out FOLDER
"""

import sys
from pathlib import Path

import tbabm


def main(folder: str, count: str = "1000") -> None:
    result = tbabm.open(folder)
    if any("CONVERGED" in warning for warning in result.warnings):
        sys.exit("\n".join(result.warnings))
    name, table = result.setting.name, result.posterior
    draws = result.manifest["options"]["draws"]
    command = f"tbabm calibrate {name} --seed {result.manifest['seed']}{f' --draws {draws}' if draws else ''} --out FOLDER"
    thinned = table.iloc[:: max(len(table) // int(count), 1)].to_csv(
        index=False, float_format="%.5g"
    )
    path = Path(__file__).parent.parent / "config" / "posteriors" / f"{name}.csv"
    path.write_text(f"# {command} && python benchmarks/ship_posterior.py FOLDER {count}\n{thinned}")


if __name__ == "__main__":
    main(*sys.argv[1:])

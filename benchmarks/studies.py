"""The time and memory of the further models. With `full`, the microsimulation at the paper's size."""

import sys

from measure import command

if __name__ == "__main__":
    if "full" in sys.argv:
        command("run india-microsim --population 6500000 --replicates 1")
    else:
        for setting in ("india-retreatment", "india-hiv-xdr", "russia-hiv-xdr", "india-microsim"):
            command(f"run {setting}")

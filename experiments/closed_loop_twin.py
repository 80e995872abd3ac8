"""The closed loop beside its literal twin, on random synthetic stocks, scenarios, rules and settings.

    python -m experiments.closed_loop_twin [COUNT [FIRST SEED]]

Exits with 1 if any statistic or yearly value differs by more than one part in a million.
"""

import sys
import tempfile
from pathlib import Path

from tests.random_trials import disagreements


def main(count: int = 1000, first_seed: int = 0) -> int:
    failures = 0
    for seed in range(first_seed, first_seed + count):
        with tempfile.TemporaryDirectory() as folder:
            names = disagreements(seed, Path(folder))
        if names:
            failures += 1
            print(f"seed {seed}: {', '.join(names)}", flush=True)
    print(f"{count - failures} of {count} agree.")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

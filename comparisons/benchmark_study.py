"""Time the power study at the paper's size on one and on two workers. Run it on an otherwise idle machine."""

import argparse
import sys
import tempfile
import time
import tomllib
from pathlib import Path

from rapsem_bayes import run_study

PAPER_REPLICATES = 100
MOST_SECONDS = 110
LEAST_SPEED_UP = 1.7


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=PAPER_REPLICATES, help="data sets a cell (default: 100)")
    replicates = parser.parse_args().replicates
    definition = tomllib.loads((Path(__file__).parent / "power.toml").read_text()) | {"replicates": replicates}
    seconds, rows = {}, {}
    for workers in (2, 1):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            result = run_study(definition, folder, workers=workers, figures=False)
            seconds[workers], rows[workers] = time.perf_counter() - start, result.replicates
        print(
            f"workers={workers}: {len(result.replicates):,} fits in {seconds[workers]:.1f} s, with start-up and "
            f"summary; the fits took {result.cpu_seconds:.1f} s of CPU",
            flush=True,
        )
    speed_up = seconds[1] / seconds[2]
    checks = {"identical results": rows[1].equals(rows[2])}
    print(f"speed-up: {speed_up:.2f}")
    if replicates == PAPER_REPLICATES:
        checks[f"at most {MOST_SECONDS} s on two workers"] = seconds[2] <= MOST_SECONDS
        checks[f"a speed-up of at least {LEAST_SPEED_UP}"] = speed_up >= LEAST_SPEED_UP
    for name, is_met in checks.items():
        print(f"{name}: {'yes' if is_met else 'NO'}")
    return 0 if all(checks.values()) else 1


if __name__ == "__main__":
    sys.exit(main())

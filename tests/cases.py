"""The folders of reference cases: those in the repository, and any under RAPSEM_CASES."""

import os
from pathlib import Path

REFERENCE = Path(__file__).parent / "reference"


def reference_cases():
    roots = [REFERENCE, *map(Path, filter(None, os.environ.get("RAPSEM_CASES", "").split(os.pathsep)))]
    cases = []
    for root in roots:
        found = sorted(path.parent for path in root.glob("*/expected.json"))
        if not found:
            raise FileNotFoundError(f"no folder under {root} holds an expected.json")
        cases += found
    return cases

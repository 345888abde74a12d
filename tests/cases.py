"""The folders of reference cases: those in the repository, and any under RAPSEM_CASES."""

import os
from pathlib import Path

REFERENCE = Path(__file__).parent / "reference"
ORDERED = Path(__file__).parent / "ordered" / "cases"
_FURTHER = [*map(Path, filter(None, os.environ.get("RAPSEM_CASES", "").split(os.pathsep)))]


def reference_cases():
    cases = []
    for root in (REFERENCE, *_FURTHER):
        found = sorted(path.parent for path in root.glob("*/expected.json"))
        if not found:
            raise FileNotFoundError(f"no folder under {root} holds an expected.json")
        cases += found
    return cases


def ordered_cases():
    return [path.parent for root in (ORDERED, *_FURTHER) for path in sorted(root.glob("*/ordered.json"))]

"""Draws the README's picture from the hard cases' summary: `python comparisons/hard_cases_figure.py`."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

RESULTS = Path(__file__).resolve().parent / "results" / "hard_cases"
N = 1000
# The study's label of each situation, and its wording in the picture.
SITUATIONS = {
    "Clean": "Continuous items",
    "Symmetric items": "Symmetric Likert items",
    "Floor": "Likert items with a floor",
    "Ceiling": "Likert items with a ceiling",
    "Binary items": "Right-or-wrong items",
    "Rare event": "A rare event as the outcome",
    "Count": "A count as the outcome",
    "33% and 67% treated": "Sites with other shares treated",
    "Sites as instruments": "Forty sites as the instrument",
    "20 moderators": "Twenty moderators",
    "Four rows a person": "Several rows for each person",
    "Randomized clusters": "Randomized classes",
    "Second mediator": "A hidden mediator (no check finds it)",
    "Take-up": "Uneven take-up (no check finds it)",
}
SERIES = {
    "Ordinary SEM": {"color": "#777777", "marker": "s"},
    "The paper's estimator": {"color": "#D55E00", "marker": "o", "facecolors": "none", "s": 95, "linewidths": 1.8},
    "rapsem_bayes, with its advice followed": {"color": "#0072B2", "marker": "o"},
}


def false_positives(summary: pd.DataFrame) -> pd.DataFrame:
    """The mediator has no effect in any situation. Where the fit has no advice, ours is the paper's estimator."""
    rates = summary[(summary["n"] == N) & (summary["effect"] == "mediator")].set_index(["label", "method"])["rejection"]
    rows = {
        wording: (
            rates[[(label, "uncorrected")]].iloc[0],
            rates[[(label, "rapsem")]].iloc[0],
            rates[[(f"{label}, advised" if (f"{label}, advised", "rapsem") in rates else label, "rapsem")]].iloc[0],
        )
        for label, wording in SITUATIONS.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=list(SERIES))


def main() -> None:
    rates = false_positives(pd.read_csv(RESULTS / "summary.csv"))
    figure = Figure(figsize=(8, 5.4), layout="constrained")
    ax = figure.subplots()
    ax.axvline(0.05, color="black", linewidth=0.8, linestyle=":")
    for name, style in SERIES.items():
        ax.scatter(rates[name], rates.index, label=name, zorder=3, **style)
    ax.invert_yaxis()
    ax.set(xlim=(-0.02, 1.03), xlabel="Trials that find a mediator where there is none (5% is right)")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(axis="y", color="#e4e4e4")
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    figure.suptitle(f"False mediators in confounded trials of {N:,} people", fontweight="bold")
    figure.legend(loc="outside lower center", ncols=len(SERIES), frameon=False)
    figure.savefig(RESULTS / "false_mediators.png", dpi=130, metadata={"Software": None})


if __name__ == "__main__":
    main()

"""The paper's four case studies (section 7): python case_studies.py UCR_FOLDER OUTPUT_FOLDER"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from rstsf_gpu import RSTSFClassifier, read_dataset

# The representation and aggregation that the paper examines, and the points per unit of time.
STUDIES = {
    "ItalyPowerDemand": ("original", "min", 1),  # hours
    "LargeKitchenAppliances": ("periodogram", "mean", 30),  # hours
    "SonyAIBORobotSurface2": ("derivative", "std", None),
    "ECG200": ("autoregressive", "iqr", None),
}


def ranked(shares):
    return ", ".join(
        f"{name} {shares[name]:.2f}" for name in sorted(shares, key=shares.get)[:-4:-1]
    )


def main(archive, output):
    figure = Figure(figsize=(12, 6), layout="constrained")
    for ax, (name, study) in zip(figure.subplots(2, 2).flat, STUDIES.items(), strict=True):
        representation, aggregation, rate = study
        X, y = read_dataset(min((archive / name).glob(f"{name}_TRAIN*")))
        for standardize in (True, False):
            classifier = RSTSFClassifier(standardize_search=standardize, random_state=0).fit(X, y)
            explanation = classifier.explain(sampling_rate=rate)
            peaks = np.argsort(-explanation.curve(representation, aggregation))[:5]
            print(f"{name}, standardize_search={standardize}")
            print("  representations:", ranked(explanation.representation_importance))
            print(
                f"  within {representation}:",
                ranked(explanation.aggregation_importance(representation)),
            )
            print(f"  {aggregation} is highest at positions", peaks.tolist())
        explanation.plot_curve(X, y, representation, aggregation, ax=ax)
        ax.set_title(name, loc="right", fontsize="medium")
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "case-studies.png", dpi=85)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))

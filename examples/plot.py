"""Plot the measured energy of the rule phase against the energy in the paper's model."""

import csv
import sys
from pathlib import Path

from matplotlib.figure import Figure

folder = Path(sys.argv[1])
with (folder / "runs.csv").open(newline="", encoding="utf-8") as file:
    runs = [row for row in csv.DictReader(file) if row["status"] == "done"]
figure = Figure(figsize=(3.5, 2.6), layout="constrained")
axes = figure.subplots()
for solver in sorted({run["solver"] for run in runs}):
    own = [run for run in runs if run["solver"] == solver]
    model_j = [float(run["model_energy_j"]) for run in own]
    axes.plot(model_j, [float(run["rules_energy_j"]) for run in own], "o", label=solver)
axes.set(xlabel="The paper's model, J", ylabel="Measured rule phase, J")
axes.legend()
figure.savefig(folder / "model.pdf")

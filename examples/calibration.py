"""
Weighting a survey
==================

Older and urban people were likelier to answer. Calibration to the population's regions and mean age
corrects that. The three distances give nearly the same estimate from different weights: linear
weights reach lowest, raking's highest, and logit weights stay within their bounds.
"""

import matplotlib.pyplot as plt
import numpy as np

import fastdual as fd

rng = np.random.default_rng(0)
people = 200_000
age = rng.integers(18, 90, people)
region = rng.choice(["city", "town", "rural"], people, p=[0.5, 0.3, 0.2])
approves = rng.random(people) < 0.15 + 0.006 * age + 0.2 * (region == "city")

answered = rng.random(people) < age / 3000 * np.where(region == "city", 1.0, 0.5)
sample = {"age": age[answered], "region": region[answered]}
design_weights = np.full(answered.sum(), people / answered.sum())
totals = {
    "region": dict(zip(*np.unique(region, return_counts=True), strict=True)),
    "age": age.sum(),
}

print(f"population  {approves.mean():.3f}")
print(f"unweighted  {approves[answered].mean():.3f}  from {answered.sum()} answers")
figure, panels = plt.subplots(1, 3, figsize=(9, 3), sharey=True, layout="constrained")
distances = {"raking": None, "linear": None, "logit": (0.3, 3)}
for panel, (distance, bounds) in zip(panels, distances.items(), strict=True):
    result = fd.calibrate(sample, totals, design_weights, distance=distance, bounds=bounds)
    least, most = result.ratio_range
    print(
        f"{distance:<10}  {np.average(approves[answered], weights=result.x):.3f}  "
        f"ratios {least:.2f} to {most:.2f}, effective size {result.effective_size:.0f}"
    )
    for name in totals["region"]:
        lives = sample["region"] == name
        panel.plot(sample["age"][lives], (result.x / design_weights)[lives], ".", label=name)
    panel.set(title=distance, xlabel="age")
panels[0].set_ylabel("weight over design weight")
panels[0].legend()
plt.show()

"""The paper's staircase: the breakpoints that Method 1 needs for sin(x) jump at certain tolerances."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pwa_reach as pr

sine = pr.decompose(np.sin, (0, 2 * np.pi))["w2"]
tolerances = np.geomspace(0.01, 1.5, 500)
counts = pr.staircase(sine, tolerances, method="bisection")
jumps = tolerances[1:][np.diff(counts) != 0]
print(f"From {counts[0]} breakpoints down to {counts[-1]}, in {len(jumps)} jumps")

figure, ax = plt.subplots(layout="constrained")
ax.vlines(jumps, 0, counts[:-1][np.diff(counts) != 0], color="0.6", linestyle="--", linewidth=0.7)
ax.step(tolerances, counts, where="post")
ax.set(xscale="log", xlabel="tolerance", ylabel="breakpoints", title="Method 1 on sin(x) over [0, 2π]", ylim=0)
ax.locator_params(axis="y", integer=True)

Path("output").mkdir(exist_ok=True)
figure.savefig("output/paper_staircase.png", dpi=150)
print("Wrote output/paper_staircase.png")

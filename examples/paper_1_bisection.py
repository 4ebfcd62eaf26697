"""The paper's Example 1: Method 1 places the breakpoints of sin(x) for a tolerance of 0.3."""

from pathlib import Path

import numpy as np

import pwa_reach as pr

approx = pr.approximate(np.sin, (0, 2 * np.pi), node_tol=0.3, method="bisection")
breakpoints = approx.nodes["w2"].breakpoints
print("Breakpoints:", ", ".join(f"{x:.5f}" for x in breakpoints))

ax = pr.plot(approx.graph("uniform"))
x = np.linspace(0, 2 * np.pi, 400)
ax.plot(x, np.sin(x), "--", color="black", linewidth=1, label="sin(x)")
ax.set_xticks(breakpoints, [f"{x:.3f}" for x in breakpoints])
ax.grid(axis="x")
ax.set_title("Method 1: each secant goes as far as the tolerance of 0.3 allows")
ax.legend()

Path("output").mkdir(exist_ok=True)
ax.figure.savefig("output/paper_1_bisection.png", dpi=150)
print("Wrote output/paper_1_bisection.png")

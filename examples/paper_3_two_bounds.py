"""The paper's Example 3: the bounds of Corollaries 2 and 4 on sin(1/x)^2, with each node fitted to 0.01."""

from pathlib import Path

import numpy as np

import pwa_reach as pr

approx = pr.approximate("sin(1/x)^2", {"x": (1, 3)}, node_tol=0.01, method="bisection")

print("node  breakpoints  Corollary 2  Corollary 4")
for node in approx.nodes.values():
    print(f"{node.name:4}  {node.n_breakpoints:11}  {node.slope_bound:11.4f}  {node.derivative_bound:11.4f}")
print(f"The tightest proved bound is {np.ceil(approx.error_bound * 1e4) / 1e4:.4f}")

ax = pr.plot(approx)
x = np.linspace(1, 3, 400)
ax.plot(x, np.sin(1 / x) ** 2, color="black", linewidth=0.8, label="sin(1/x)^2")
for name, bound, colour, dashes in [
    ("Corollary 2", approx.slope_bound, "tab:green", "--"),
    ("Corollary 4", approx.derivative_bound, "tab:red", ":"),
]:
    ax.plot(x, approx(x) + bound, dashes, color=colour, linewidth=1, label=f"{name}: {bound:.4f}")
    ax.plot(x, approx(x) - bound, dashes, color=colour, linewidth=1)
ax.set_title("The paper's two bounds, around the local band")
ax.legend()

Path("output").mkdir(exist_ok=True)
ax.figure.savefig("output/paper_3_two_bounds.png", dpi=150)
print("Wrote output/paper_3_two_bounds.png")

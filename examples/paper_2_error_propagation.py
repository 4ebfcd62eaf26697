"""The paper's Example 2: how errors grow through sin(1/x)^2 when the two outer nodes are single secants."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pwa_reach as pr

f, domain = "sin(1/x)^2", {"x": (1, 3)}
nodes = pr.decompose(f, domain)
# A tolerance of 1 is loose enough for a single secant.
approx = pr.approximate(f, domain, node_tol={"w2": 0.05, "w3": 1, "w4": 1}, method="bisection")

print(nodes, end="\n\n")
print("node  own error  composed error")
for node in approx.nodes.values():
    print(f"{node.name:4}  {node.error:9.4f}  {node.slope_bound:14.4f}")

figure, (own, composed) = plt.subplots(2, 3, figsize=(11, 6.5), layout="constrained")
pr.plot(approx, own, kind="nodes", label="secants, with own error")
pr.plot(nodes, own, color="black", label="true")
x = np.linspace(1, 3, 400)
true = fitted = x
for ax, node in zip(composed, approx.nodes.values()):
    true, fitted = nodes[node.name](true), np.interp(fitted, node.breakpoints, node.values)
    ax.plot(x, fitted, label="approximation")
    ax.fill_between(x, fitted - node.slope_bound, fitted + node.slope_bound, alpha=0.25, label="composed error")
    ax.plot(x, true, color="black", linewidth=1.3, label="true")
    ax.set(xlabel="x", ylabel=node.name)
    ax.set_title(f"{node.name} against x, within {node.slope_bound:.4f}", fontsize="medium")
    ax.legend(fontsize="small")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/paper_2_error_propagation.png", dpi=150)
print("Wrote output/paper_2_error_propagation.png")

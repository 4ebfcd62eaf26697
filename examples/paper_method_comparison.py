"""The paper's Method 1 against its Method 2: breakpoints and time against tolerance, on Table 1's functions."""

from pathlib import Path
from time import perf_counter

import matplotlib.pyplot as plt
import numpy as np

import pwa_reach as pr

functions = {"sin(x)": (0, 2 * np.pi), "x^2": (-5, 5), "x^3": (-5, 5), "1/x": (1, 10)}
methods = {"Method 1": ("bisection", "o-"), "Method 2": ("algebraic", "s--")}
tolerances = [0.3, 0.03, 0.003, 0.0003]

figure, (count_ax, time_ax) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
print("Breakpoints at a tolerance of", *(f"{tolerance:7}" for tolerance in tolerances))
for index, (f, domain) in enumerate(functions.items()):
    for name, (method, line) in methods.items():
        counts, seconds = [], []
        for tolerance in tolerances:
            start = perf_counter()
            counts.append(pr.approximate(f, domain, node_tol=tolerance, method=method).n_breakpoints)
            seconds.append(perf_counter() - start)
        print(f"{f + ', ' + name:29}", *(f"{count:7}" for count in counts))
        count_ax.loglog(tolerances, counts, line, color=f"C{index}", markersize=4, label=f"{f}, {name}")
        time_ax.loglog(tolerances, seconds, line, color=f"C{index}", markersize=4)
count_ax.set(xlabel="tolerance", ylabel="breakpoints", title="Size")
time_ax.set(xlabel="tolerance", ylabel="seconds", title="Time of one call, proof included")
figure.legend(loc="outside right center")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/paper_method_comparison.png", dpi=150)
print("Wrote output/paper_method_comparison.png")

"""The paper's Example 4: three ways to spend 163 breakpoints on the four-tower signal."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pwa_reach as pr

towers = np.array([(1, 3), (-2, 2), (3, 0), (-1, -4)])


def signal(x):
    return sum(1 / (1 + np.sum((x - s) ** 2)) for s in towers)


samples = np.random.default_rng(0).uniform(-5, 5, (200_000, 2))
truth = sum(1 / (1 + np.sum((samples - s) ** 2, axis=1)) for s in towers)

figure, axes = plt.subplots(1, 3, figsize=(14, 4.8), subplot_kw={"projection": "3d"})
figure.subplots_adjust(left=0, right=0.98, bottom=0, top=0.92, wspace=0.05)
print("method     breakpoints  Corollary 4  proved bound  sampled error")
for ax, method in zip(axes, ["uniform", "bisection", "best"]):
    approx = pr.approximate(signal, [(-5, 5), (-5, 5)], breakpoints=163, method=method)
    corollary = "none" if approx.derivative_bound is None else f"{approx.derivative_bound:.4f}"
    bound = np.ceil(approx.error_bound * 1e4) / 1e4  # rounded up, so that what is printed is a bound too
    sampled = np.abs(approx(samples) - truth).max()
    print(f"{method:9}  {approx.n_breakpoints:11}  {corollary:>11}  {bound:12.4f}  {sampled:13.4f}")
    pr.plot(approx.graph("uniform"), ax)  # thickened everywhere by the bound, as in the paper
    ax.set(title=f'method="{method}": proved bound {bound:.4f}', zlim=(-0.9, 2.1))

Path("output").mkdir(exist_ok=True)
figure.savefig("output/paper_4_allocation.png", dpi=120)
print("Wrote output/paper_4_allocation.png")

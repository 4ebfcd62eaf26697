"""One step of `reach`: cells are cut where the band is thick, and each goes through its own affine piece."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pwa_reach as pr


def step(x):
    return [x[0], x[1] + np.tanh(2 * x[0])]  # x[0] stays, so the image of a cell shows where it was cut


left, right, bottom, top = -1, 3, 0, 0.4
x = np.linspace(left, right, 200)
outline = step([np.r_[x, x[::-1], left], np.r_[np.full_like(x, bottom), np.full_like(x, top), bottom]])

figure, axes = plt.subplots(2, 2, figsize=(9, 5), sharex=True, sharey=True, layout="constrained")
for cells, (before, after) in zip((1, 8), axes):
    image = pr.reach(step, [(left, right), (bottom, top)], 1, cells=cells)[1]
    parts = sorted(image.polytopes(), key=lambda part: part.support([1, 0]))
    for index, part in enumerate(parts):
        lower, upper = part.bounding_box()
        colour = ("tab:blue", "tab:orange")[index % 2]
        pr.plot([(lower[0], upper[0]), (bottom, top)], before, color=colour)
        pr.plot(part, after, color=colour)
    after.plot(*outline, color="black", linewidth=1, label="true image")
    print(f"cells={cells}: {len(parts)} cell(s), area {image.area():.2f}")

titles = ["One cell", "Its image has a thick band", "Cuts, where the band is thick", "Their images have thin bands"]
for ax, title in zip(axes.flat, titles):
    ax.set(title=title, xlabel="x[0]", ylabel="x[1]", ylim=(-1.3, 1.7))
    ax.label_outer()
axes[1, 1].legend(loc="lower right")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/one_step.png", dpi=100)
print("Wrote output/one_step.png")

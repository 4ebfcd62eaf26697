"""What `cells` buys: the set that a swinging pendulum reaches, at three settings, around the true set."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pwa_reach as pr


def step(x):
    speed = x[1] - 0.3 * np.sin(x[0])
    return [x[0] + 0.3 * speed, speed]


start, steps = [(1.0, 2.6), (-0.2, 0.2)], 20
(left, right), (bottom, top) = start
corners = [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]
outline = np.concatenate(np.linspace(corners[:-1], corners[1:], 200, axis=1)).T
for _ in range(steps):
    outline = step(outline)

figure, axes = plt.subplots(1, 3, figsize=(10, 3.4), sharex=True, sharey=True, layout="constrained")
for cells, ax in zip((6, 12, 32), axes):
    last = pr.reach(step, start, steps, cells=cells)[-1]
    title = f"cells={cells}: area {last.area():.2f}"
    print(title)
    pr.plot(last, ax)
    ax.plot(*outline, color="black", linewidth=0.8, label="true set")
    ax.set(title=title, xlabel="angle", ylabel="speed")
    ax.label_outer()
axes[-1].legend(loc="lower right")
print(f"This step preserves area, so the true set's is {np.ptp(start, axis=1).prod():.2f}")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/more_cells.png", dpi=100)
print("Wrote output/more_cells.png")

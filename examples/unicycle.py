"""Everywhere that a unicycle can be when its speed and turn rate are known only within bounds."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pwa_reach as pr


def unicycle(x, u):
    east, north, heading = x
    speed, turn = u
    return [east + 0.1 * speed * np.cos(heading), north + 0.1 * speed * np.sin(heading), heading + 0.1 * turn]


run = pr.reach(unicycle, [(-0.01, 0.01)] * 3, steps=20, inputs=[(1, 2), (-0.1, 0.1)])
lower, upper = run[-1].bounding_box()
lower, upper = np.floor(lower * 1e4) / 1e4, np.ceil(upper * 1e4) / 1e4  # printed bounds are rounded outward
for name, least, most in zip(["east", "north", "heading"], lower, upper):
    print(f"After 20 steps, {name} is in [{least:.4f}, {most:.4f}]")

# Constant inputs, from the corners of the start that take them furthest.
inputs = np.array([(speed, turn) for speed in (1, 2) for turn in (-0.1, -0.05, 0, 0.05, 0.1)]).T
states = [0.01 * np.sign([inputs[0] - 1.5, inputs[1], inputs[1]])]
for _ in range(20):
    states.append(np.array(unicycle(states[-1], inputs)))

figure, ax = plt.subplots(figsize=(10, 4), layout="constrained")
pr.plot(run, ax, dims=(0, 1), trajectories=np.transpose(states, (2, 0, 1)))
ax.set(xlabel="east", ylabel="north", title="Reachable positions, and simulated runs")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/unicycle.png", dpi=150)
print("Wrote output/unicycle.png")

"""An inverted pendulum under saturated feedback comes upright from every angle."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pwa_reach as pr


def pendulum(x):
    angle, speed = x
    torque = np.clip(-17.60165036 * angle - 5.61099876 * speed, -20, 20)
    return [angle + 0.1 * speed, speed + 0.1 * (10 * np.sin(angle) + torque)]


run = pr.reach(pendulum, [(-np.pi, np.pi), (-0.1, 0.1)], steps=12)
lower, upper = run[-1].bounding_box()
lower, upper = np.floor(lower * 1e4) / 1e4, np.ceil(upper * 1e4) / 1e4  # printed bounds are rounded outward
print(f"After 12 steps: angle in [{lower[0]:.4f}, {upper[0]:.4f}], speed in [{lower[1]:.4f}, {upper[1]:.4f}]")

states = [np.array([np.linspace(-np.pi, np.pi, 8), np.linspace(-0.1, 0.1, 8)])]
for _ in range(12):
    states.append(np.array(pendulum(states[-1])))
simulated = np.transpose(states, (2, 0, 1))  # (runs, steps + 1, 2)

figure = plt.figure(figsize=(12, 5), layout="constrained")
axes = figure.subplot_mosaic([["plane", "angle"], ["plane", "speed"]])
pr.plot(run, axes["plane"], trajectories=simulated)
axes["plane"].set(xlabel="angle", ylabel="speed", title="Reachable sets, and simulated runs")
for index, name in enumerate(["angle", "speed"]):
    pr.plot(run, axes[name], kind="time", dims=index, trajectories=simulated).set_ylabel(name)
axes["angle"].set_title("Proved bounds")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/pendulum.png", dpi=150)
print("Wrote output/pendulum.png")

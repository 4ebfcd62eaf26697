"""A network steers a car round an obstacle and back to its lane. How wide a berth does it always keep?"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pwa_reach as pr

# The network imitates a driver who swerves: random features, and a fitted last layer.
random = np.random.default_rng(0)
seen = random.uniform([-0.5, -0.7, -1.2], [5, 1.7, 1.2], (4000, 3))
along, across, heading = seen.T
steering = 2.5 * (np.arctan(1.5 * np.exp(-((along - 1.1) ** 2)) - across) - heading)
W1 = random.normal(size=(96, 3))
b1 = -(W1 * seen[:96]).sum(axis=1)
features = np.tanh(seen @ W1.T + b1)
W2 = np.linalg.solve(features.T @ features + 0.5 * np.eye(96), features.T @ steering)


def network(x):  # for a trained one: pr.as_function("controller.onnx")
    return W2 @ np.tanh(W1 @ x + b1)


def car(x, u):
    return [np.cos(x[2]), np.sin(x[2]), u]


loop, start = pr.flow(car, 0.2, controller=network), [(0, 0.2), (-0.25, 0.25), (-0.05, 0.05)]
figure, panels = plt.subplots(1, 2, figsize=(12, 2.8), layout="constrained", sharey=True)
for ax, berth in zip(panels, (0.9, 1.0)):
    verdict = pr.verify(loop, start, 22, avoid=lambda x, r=berth: (x[0] - 2) ** 2 + x[1] ** 2 - r**2)
    print(f"Does it keep {berth} m away? {verdict}")
    if verdict.status == "safe":
        run = verdict.run
    pr.plot(run, ax, dims=(0, 1), trajectories=verdict.trajectory)
    ax.add_patch(plt.Circle((2, 0), berth, color="0.8", zorder=0))
    ax.set(title=f"A berth of {berth} m: {verdict.status}", xlabel="along", ylabel="across", aspect="equal")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/neural_control.png", dpi=110)
print("Wrote output/neural_control.png")

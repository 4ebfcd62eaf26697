"""A robot measures the range and bearing of the nearest landmark. A few readings are wild."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pwa_reach as pr

landmarks = np.array([(3.5, 0.5), (1, 5), (-3.5, 2.5), (-1, -1.5)])
drift, noise = np.array([0.01, 0.01, 0.01]), np.array([0.15, 0.05])


def drive(x, u):
    return [x[0] + u[0] * np.cos(x[2]), x[1] + u[0] * np.sin(x[2]), x[2] + u[1]]


def sensor_of(landmark):
    def range_and_bearing(x):
        dx, dy = landmark - x[:2]
        return [np.hypot(dx, dy), np.arctan2(dy, dx) - x[2]]

    return range_and_bearing


sensors = [sensor_of(landmark) for landmark in landmarks]
estimator = pr.Estimator(
    drive,
    sensors[0],
    pr.Box([-0.4, -0.4, -0.2], [0.4, 0.4, 0.2]),
    process_noise=pr.Box(-drift, drift),
    measurement_noise=pr.Box(-noise, noise),
    angles=[1],  # the bearing counts modulo 2 pi
    outliers=(1, 8),  # of any eight readings in a row, one may be wrong
    cells=48,
)
random, state, track, estimates, wild = np.random.default_rng(1), np.array([0.1, -0.1, 0.05]), [], [], [3, 11, 19]
for step in range(24):
    h = sensors[np.linalg.norm(landmarks - state[:2], axis=1).argmin()]
    distance, bearing = h(state) + random.uniform(-noise, noise) + (step in wild) * np.array([2.5, 1.5])
    estimates.append(estimator.update([distance, (bearing + np.pi) % (2 * np.pi) - np.pi], h=h))
    track.append(state)
    estimator.predict([0.5, 0.25])
    state = drive(state, [0.5, 0.25]) + random.uniform(-drift, drift)

Path("output").mkdir(exist_ok=True)
pr.save(estimates, "output/landmarks.json")
held = sum(estimate.contains(point) for estimate, point in zip(estimates, track))
lower, upper = estimates[-1].bounding_box()
print(f"The true state was held at {held} of {len(track)} steps; the last widths are {np.round(upper - lower, 2)}")

ax = pr.plot(pr.load("output/landmarks.json"), plt.subplots(figsize=(6.8, 5.4))[1], trajectories=track)
ax.plot(*landmarks.T, "^", color="tab:red", label="landmark")
ax.plot(*np.array(track)[wild, :2].T, "x", color="tab:red", markersize=9, zorder=4, label="wild reading")
ax.set(title="Where the robot can be, and its true track", aspect="equal")
ax.legend(loc="lower right", fontsize="small")
ax.figure.savefig("output/landmarks.png", dpi=110, bbox_inches="tight")
print("Wrote output/landmarks.json and output/landmarks.png")

"""A small ReLU network brakes a cart with drag. Can the cart hit a wall, or pass a speed limit?"""

from pathlib import Path

import numpy as np

import pwa_reach as pr

W1 = np.array([(1.0, 1.1), (1.0, 1.1), (-1.0, -1.1), (-1.0, -1.1), (0.2, -1.0)])
b1 = np.array([0.0, -1.0, 0.0, -1.0, -1.2])
W2 = np.array([-1.2, 1.0, 1.2, -1.0, 0.8])


def closed_loop(x):
    force = W2 @ np.maximum(W1 @ x + b1, 0)
    position, speed = x
    return [position + 0.25 * speed, speed + 0.25 * (force - 0.1 * speed * np.abs(speed))]


run = pr.reach(closed_loop, [(2.5, 3.0), (-0.25, 0.25)], steps=24, disturbance=[(0, 0), (-0.01, 0.01)])
wall = [(-np.inf, -0.5), (-np.inf, np.inf)]
too_fast = [(-np.inf, np.inf), (-np.inf, -1.4)]
at_wall, speeding = run.check_safety(wall), run.check_safety(too_fast)
print("Reaching the wall:", at_wall)
print("Passing the speed limit:", speeding)

ax = pr.plot(run)
view = [(-0.9, 3.2), (-1.9, 0.5)]
ax.axvspan(view[0][0], wall[0][1], color="0.75", zorder=0, label=f"wall: {at_wall.status}")
ax.axhspan(view[1][0], too_fast[1][1], color="mistyrose", zorder=-1, label=f"speed limit: {speeding.status}")
if speeding.status == "violated":
    pr.plot(speeding, ax, label="witness")
ax.set(xlim=view[0], ylim=view[1], xlabel="position", ylabel="speed", title="A cart under a ReLU controller")
ax.legend(loc="upper center")

Path("output").mkdir(exist_ok=True)
ax.figure.savefig("output/relu_controller.png", dpi=150)
print("Wrote output/relu_controller.png")

"""Hybrid MPC as a MILP: a car with three gears follows a speed profile. The plant is plain Python, with its `if`."""

from pathlib import Path

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import pwa_reach as pr

DT, HORIZON, STEPS = 1.0, 3, 16


def car(speed, pedal):
    if pedal < 0:
        push = 4.0 * pedal
    elif speed < 8:
        push = 3.5 * pedal
    else:
        push = (2.2 if speed < 16 else 1.4) * pedal
    return speed + DT * (push - 0.002 * speed**2)


approx = pr.approximate(car, {"speed": (0, 25), "pedal": (-1, 1)}, tol=0.05)
print(approx)
model = approx.graph("none")  # the bare graph, as a thick one would let the planner choose the error

start, wanted = cp.Parameter(), cp.Parameter(HORIZON)
speeds, pedals = cp.Variable(HORIZON + 1), cp.Variable(HORIZON)
constraints = [speeds[0] == start]
for k in range(HORIZON):
    constraints += pr.to_cvxpy(model, [speeds[k], pedals[k], speeds[k + 1]])
problem = cp.Problem(cp.Minimize(cp.norm1(speeds[1:] - wanted) + 0.1 * cp.norm1(pedals)), constraints)

profile = np.where(np.arange(STEPS + HORIZON) < 12, 19.0, 11.0)
driven, pressed = [2.0], []
for k in range(STEPS):
    start.value, wanted.value = driven[-1], profile[k + 1 : k + 1 + HORIZON]
    problem.solve(solver="HIGHS")
    pressed.append(pedals.value[0])
    driven.append(car(driven[-1], pressed[-1]))
print(f"The car ends at {driven[-1]:.2f} m/s, and {profile[STEPS]:.0f} is wanted.")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
pr.plot(pr.approximate(lambda speed: car(speed, 1.0) - speed, {"speed": (0, 25)}, tol=0.05), left)
left.set(ylabel="gain in speed at full pedal", title="Three gears")
right.step(range(STEPS + 1), profile[: STEPS + 1], "--", color="0.5", where="mid", label="wanted")
right.plot(driven, ".-", label="driven")
right.set(xlabel="step", ylabel="speed", title="Under hybrid MPC")
right.legend()
Path("output").mkdir(exist_ok=True)
figure.savefig("output/hybrid_mpc.png", dpi=150)
print("Wrote output/hybrid_mpc.png")

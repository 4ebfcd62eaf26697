"""Nonlinear MPC as a MILP: bring a pendulum upright, with gravity's sine as a piecewise affine graph."""

import cvxpy as cp
import numpy as np

import pwa_reach as pr

DT, HORIZON, MOST_TORQUE = 0.1, 5, 12


def step(angle, speed, sine, torque):
    return [angle + DT * speed, speed + DT * (10 * sine + torque)]


# The bare graph is a model to plan with. A thick one would let the planner choose the error in its own favour.
sine = pr.approximate(np.sin, (-np.pi, np.pi), tol=0.02).graph("none")

start = cp.Parameter(2)
states, sines, torques = cp.Variable((HORIZON + 1, 2)), cp.Variable(HORIZON), cp.Variable(HORIZON)
constraints = [states[0] == start, cp.abs(torques) <= MOST_TORQUE]
for k in range(HORIZON):
    constraints += pr.to_cvxpy(sine, [states[k, 0], sines[k]])
    constraints.append(states[k + 1] == cp.hstack(step(states[k, 0], states[k, 1], sines[k], torques[k])))
cost = 10 * cp.norm1(states[:, 0]) + cp.norm1(states[:, 1]) + 0.01 * cp.norm1(torques)
problem = cp.Problem(cp.Minimize(cost), constraints)

angle, speed = 2.0, 0.0
print("step   angle   speed  torque")
for k in range(15):
    start.value = np.array([angle, speed])
    problem.solve(solver="HIGHS")
    print(f"{k:4} {angle:7.3f} {speed:7.3f} {torques.value[0]:7.2f}")
    angle, speed = step(angle, speed, np.sin(angle), torques.value[0])

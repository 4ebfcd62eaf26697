"""A pendulum held upright by a sampled, saturated controller, in gusts that may change at any instant."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pwa_reach as pr


def pendulum(x, u):
    angle, speed = x
    return [speed, 2 * np.sin(angle) + 8 * u]


def controller(x):
    return np.clip(-0.9 * x[0] - 0.25 * x[1], -0.5, 0.5)


plant = pr.flow(pendulum, 0.05, controller=controller)
start, gusts = {"angle": (0.7, 0.8), "speed": (0, 0.2)}, [(-0.005, 0.005)]
run = pr.reach(plant, start, 70, inputs=gusts, cells=32)

figure, (plane, time, check) = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
pr.plot(run, plane).set(xlabel="angle", ylabel="speed")
pr.plot(run, time, dims=1).set_ylabel("speed")
for least in (-0.22, -0.19):
    verdict = pr.verify(plant, start, 70, inputs=gusts, cells=32, stay={"angle": (least, 1)})
    print(f"Does the angle stay above {least}? {verdict}")
pr.plot(verdict, check).set_ylabel("angle")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/sampled_pendulum.png", dpi=110)
print("Wrote output/sampled_pendulum.png")

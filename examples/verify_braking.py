"""A car closes on a slower one, with saturating brakes and an unknown lag. What gap does it always keep?"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pwa_reach as pr


def follow(x):
    gap, closing, push, lag = x
    wanted = 3 * np.tanh((0.3 * (gap - 20) - 0.9 * closing) / 3)
    return [gap - 0.1 * closing, closing + 0.1 * push, push + 0.1 * (wanted - push) / lag, lag]


start = {"gap": (28, 32), "closing": (7, 9), "push": (0, 0), "lag": (0.3, 0.6)}
figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained", sharey=True)
for ax, least in zip(axes, (8, 10)):
    verdict = pr.verify(follow, start, 80, stay={"gap": (least, np.inf)})
    print(f"A gap of {least} m: {verdict}")
    pr.plot(verdict, ax).set_ylabel("gap (m)")
print("The witness starts at", verdict.trajectory[0])

Path("output").mkdir(exist_ok=True)
figure.savefig("output/verify_braking.png", dpi=150)
print("Wrote output/verify_braking.png")

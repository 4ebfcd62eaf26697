"""Four signal towers: a proved graph set, the positions that fit one reading, and a walk tracked for 100 steps."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pwa_reach as pr

towers = np.array([(1, 3), (-2, 2), (3, 0), (-1, -4)])
field = [(-5, 5), (-5, 5)]
noise = (-0.02, 0.02)


def signal(x):
    return sum(1 / (1 + np.sum((x - s) ** 2)) for s in towers)


# The graph set holds (x, signal(x)) for every x in the field.
approx = pr.approximate(signal, field, breakpoints=163)
graph = approx.graph()
samples = np.random.default_rng(0).uniform(-5, 5, (200_000, 2))
truth = sum(1 / (1 + np.sum((samples - s) ** 2, axis=1)) for s in towers)
sampled_error = np.abs(approx(samples) - truth).max()
bound = np.ceil(approx.error_bound * 1e5) / 1e5  # rounded up, so that what is printed is a bound too
print(f"{approx.n_breakpoints} breakpoints: proved bound {bound:.5f}, sampled error {sampled_error:.5f}")

Path("output").mkdir(exist_ok=True)
pr.save(graph, "output/towers_polytopes.csv")
pr.save(graph, "output/towers_polytopes.mat", polytopes=True)
print("Wrote the graph as H-polytopes to output/towers_polytopes.csv and output/towers_polytopes.mat")

# Where could one noisy reading have been taken?
position = np.array([1.0, 0.0])
reading = signal(position)
candidates = graph.preimage([(reading + noise[0], reading + noise[1])])
print(f"The reading {reading:.3f} +/- {noise[1]} leaves an area of {candidates.area():.2f} out of 100")

# The receiver walks in a circle. The estimator knows only its intended moves and its readings.
estimator = pr.Estimator(lambda x, u: x + u, signal, field, process_noise=[noise, noise], measurement_noise=noise)
path, estimates = [], []
for k in range(100):
    path.append(position)
    estimates.append(estimator.update(signal(position) + 0.018 * np.sin(3.1 * k + 1)))
    move = 0.25 * np.array([-np.sin(0.1 * k), np.cos(0.1 * k)])
    estimator.predict(move)
    position = position + move + 0.018 * np.array([np.sin(1.7 * k), np.cos(2.3 * k)])
held = sum(estimate.contains(point) for estimate, point in zip(estimates, path))
areas = ", ".join(f"{estimates[k].area():.3f} at step {k}" for k in (0, 4, 49, 99))
print(f"The estimate held the true position at {held} of {len(path)} steps; its area was {areas}")

figure = plt.figure(figsize=(14, 4.6))
figure.subplots_adjust(left=0.005, right=0.95, bottom=0.11, top=0.92, wspace=0.24)
surface = pr.plot(approx, figure.add_subplot(1, 3, 1, projection="3d"))
surface.set(title=f"The signal at {approx.n_breakpoints} breakpoints, thickened", zlabel="")
surface.set_box_aspect((4, 4, 2.8), zoom=1.02)
one_reading = pr.plot(candidates, figure.add_subplot(1, 3, 2), label="may be here")
one_reading.plot(*path[0], "*", color="black", markersize=9, label="true position")
one_reading.set_title("Positions that fit one noisy reading")
walk = pr.plot(estimates, figure.add_subplot(1, 3, 3))
walk.plot(*np.transpose(path), color="black", linewidth=0.6, label="true path")
walk.set_title("Estimates along a walk")
for ax in (one_reading, walk):
    ax.plot(*towers.T, "^", color="tab:red", label="tower")
    ax.set(xlim=field[0], ylim=field[1], aspect="equal")
    ax.legend(loc="lower right", fontsize="small")
figure.savefig("output/towers.png", dpi=120)
print("Wrote output/towers.png")

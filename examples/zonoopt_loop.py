"""A reachability loop in ZonoOpt, with our graph set as its one-step map. Needs the zonoopt extra."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import zonoopt as zo

import pwa_reach as pr


def pendulum(x):
    return [x[0] + 0.2 * x[1], x[1] - 2 * np.sin(x[0])]


# The loop loses any state outside this domain, so it must hold the sets of all steps but the last.
approx = pr.approximate(pendulum, [(0, 2.5), (-5, 1)], tol=0.03)
graph = pr.to_zonoopt(approx.graph("uniform"))

sets = [zo.interval_2_zono(zo.Box([1.0, -0.5], [2.0, 0.5]))]
for _ in range(3):
    pairs = zo.intersection_over_dims(graph, sets[-1], [0, 1])
    sets.append(zo.project_onto_dims(pairs, [2, 3]))

ax = plt.figure().gca()
for k, Z in enumerate(sets):
    print(f"step {k}: {Z.get_nGc()} continuous factors, {Z.get_nGb()} binaries, {Z.get_nC()} constraints")
    pr.plot(Z, ax)  # ZonoOpt's sets are taken wherever ours are
ax.set(xlabel="angle", ylabel="speed", title="Steps 0 (top) to 3 of a ZonoOpt loop")

Path("output").mkdir(exist_ok=True)
ax.figure.savefig("output/zonoopt_loop.png", dpi=120)
print("Wrote output/zonoopt_loop.png")

"""A stand-in for an external simulator: it reads a deck and reports in Fortran's notation.

The model is a hollow steel cantilever under a load at its tip. Where the wall is so slender that
it would buckle, the program gives up, as real solvers do.
"""

import math
import sys

with open(sys.argv[1]) as file:
    deck = dict(line.split() for line in file if line.strip() and not line.startswith("!"))
radius, wall, length, load = (float(deck[key]) for key in ("RADIUS", "WALL", "LENGTH", "LOAD"))

if radius / wall > 45:
    sys.exit("ERROR: local buckling, no equilibrium found")

mass = 7850 * length * math.pi * (radius**2 - (radius - wall) ** 2)
inertia = math.pi / 4 * (radius**4 - (radius - wall) ** 4)
deflection = 1000 * load * length**3 / (3 * 210e9 * inertia)

print("converged")
print(f"{mass:.12E} {deflection:.12E}".replace("E", "D"))

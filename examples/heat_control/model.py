"""Optimal control of a semilinear heat equation, with a reduced basis of its own.

    -laplace(y) + y^3 = sum of u_i on heater i   in the unit square, y = 0 on its edge

The objectives are the distance of y from a target, |y - target|^2 / 2, and the effort |u|^2 / 2.
Norms are discrete L2 norms. Use this file as the pattern for a solver of your own.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import moidist

HEATERS = [(0.25, 0.25), (0.7, 0.35), (0.45, 0.75)]
POWER = 200


class Plate:
    """The full-order model: finite differences, Newton's method and the adjoint."""

    def __init__(self, cells):
        self.h = h = 1 / cells
        line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(cells - 1, cells - 1)) / h**2
        self.laplace = sparse.kronsum(line, line, format="csc")
        self.lowest_eigenvalue = 8 / h**2 * np.sin(np.pi * h / 2) ** 2
        a, b = (np.indices((cells - 1, cells - 1)).reshape(2, -1) + 1) * h
        self.heaters = POWER * np.column_stack([np.hypot(a - p, b - q) < 0.15 for p, q in HEATERS])
        self.target = 4 * np.sin(np.pi * a) * np.sin(np.pi * b) * (1.2 - 0.6 * a)

    def solve(self, u):
        """The state y and the adjoint p."""
        y = np.zeros(len(self.target))
        for _ in range(50):
            tangent = splu(self.laplace + sparse.diags(3 * y * y, format="csc"), "MMD_AT_PLUS_A")
            step = tangent.solve(self.heaters @ u - self.laplace @ y - y**3)
            y += step
            if np.abs(step).max() < 1e-9:
                return y, tangent.solve(y - self.target)
        raise ArithmeticError("Newton's method did not converge")

    def evaluation(self, u, y, p, **bounds):
        values = self.norm(y - self.target) ** 2 / 2, u @ u / 2
        return moidist.Evaluation(values, [self.h**2 * p @ self.heaters, u], **bounds)

    def norm(self, field):
        return self.h * np.linalg.norm(field)

    def __call__(self, u):
        return self.evaluation(u, *self.solve(u))


class Reduced:
    """A Galerkin projection onto the states and adjoints seen so far."""

    def __init__(self, plate, basis=None):
        self.plate = plate
        self.basis = np.empty((len(plate.target), 0)) if basis is None else basis
        self.stiffness = self.basis.T @ (plate.laplace @ self.basis)

    def __call__(self, u):
        plate, basis = self.plate, self.basis
        heat, weights = plate.heaters @ u, np.zeros(basis.shape[1])
        y, tangent = 0 * heat, self.stiffness
        for _ in range(50):
            step = np.linalg.solve(tangent, basis.T @ (heat - y * y * y) - self.stiffness @ weights)
            weights += step
            y = basis @ weights
            scaled = basis * y[:, None]
            tangent = self.stiffness + 3 * scaled.T @ scaled
            if plate.norm(step) < 1e-4:  # Newton's method squares what is left
                break
        p = basis @ np.linalg.solve(tangent, basis.T @ (y - plate.target))
        return plate.evaluation(u, y, p, **self.bounds(heat, y, p))

    def bounds(self, heat, y, p):
        """y^3 is monotone, so an error is at most its residual over the lowest eigenvalue."""
        plate = self.plate
        state = plate.norm(heat - plate.laplace @ y - y * y * y) / plate.lowest_eigenvalue
        residual = plate.norm(y - plate.target - plate.laplace @ p - 3 * y * y * p)
        # The true adjoint's equation has the true state in it, which is nowhere off by over state / h.
        coupling = 1 + 3 * np.abs(p * (2 * np.abs(y) + state / plate.h)).max()
        adjoint = (residual + coupling * state) / plate.lowest_eigenvalue
        largest_heater = max(map(plate.norm, plate.heaters.T))  # they do not overlap
        return {
            "value_error": [state * (plate.norm(y - plate.target) + state / 2), 0],
            "gradient_error": [largest_heater * adjoint, 0],
        }

    def refine(self, u):
        return self.extend([u], [self.full_solve(u)])

    # With these two, several full-order solves run at once.
    def full_solve(self, u):
        return np.array(self.plate.solve(u))

    def extend(self, points, solutions):
        basis = self.basis
        for snapshot in np.vstack(solutions):
            new = snapshot - basis @ (basis.T @ snapshot)
            new -= basis @ (basis.T @ new)
            if np.linalg.norm(new) > 1e-10 * np.linalg.norm(snapshot):
                basis = np.c_[basis, new / np.linalg.norm(new)]
        return Reduced(self.plate, basis)

    # With these two, resuming needs no full-order solve.
    def state(self):
        return {"basis": self.basis}

    def with_state(self, state):
        return Reduced(self.plate, state["basis"])


surrogate = Reduced(Plate(cells=128))

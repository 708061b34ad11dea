"""Optimal control of a plate in a draught with 200 heaters, through a reduced model.

    -laplace(y) + wind . grad(y) = u on each heater's patch   in the unit square, y = 0 on its edge

The objectives are the distance of y from a target, |y - target|^2 / 2, and the effort, mean(u^2) / 2.
The first has a little of the second added, or its optimum would not be unique to working precision.
Norms of fields are discrete L2 norms.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import moidist

HEATERS = (20, 10)
WIND = 4.0
EFFORT_SHARE = 1e-5


class Plate:
    """The full-order model: central differences, and the adjoint for the gradient."""

    def __init__(self, cells):
        self.h = h = 1 / cells
        shape = (cells - 1, cells - 1)
        second = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=shape) / h**2
        first = sparse.diags([-1.0, 1.0], [-1, 1], shape=shape) / (2 * h)
        self.operator = sparse.kronsum(second, second + WIND * first, format="csc")
        # The wind's part is skew, so the Laplacian's lowest eigenvalue bounds the inverse.
        self.coercivity = 8 / h**2 * np.sin(np.pi * h / 2) ** 2

        a, b = (np.indices(shape).reshape(2, -1) + 1) * h
        patches = (a * HEATERS[0]).astype(int) * HEATERS[1] + (b * HEATERS[1]).astype(int)
        self.heaters = sparse.csr_array((np.ones(len(a)), (np.arange(len(a)), patches)))
        self.largest_heater = h * np.sqrt(np.bincount(patches).max())
        self.target = np.sin(np.pi * a) * np.sin(np.pi * b) * (0.6 + 0.8 * a * b)

    def solve(self, u):
        """The state y and the adjoint p."""
        factors = splu(self.operator)
        y = factors.solve(self.heaters @ u)
        return y, factors.solve(y - self.target, trans="T")

    def evaluation(self, u, y, p, **bounds):
        effort = np.mean(u**2) / 2
        values = {"distance": self.norm(y - self.target) ** 2 / 2 + EFFORT_SHARE * effort}
        slopes = {"distance": self.h**2 * p @ self.heaters + EFFORT_SHARE * u / len(u)}
        return moidist.Evaluation(
            values | {"effort": effort}, slopes | {"effort": u / len(u)}, **bounds
        )

    def norm(self, field):
        return self.h * np.linalg.norm(field)

    def __call__(self, u):
        return self.evaluation(u, *self.solve(u))


class Reduced:
    """A Galerkin projection onto the states and adjoints seen so far."""

    def __init__(self, plate, basis=None):
        self.plate = plate
        self.basis = np.empty((len(plate.target), 0)) if basis is None else basis
        self.operator = self.basis.T @ (plate.operator @ self.basis)

    def __call__(self, u):
        plate = self.plate
        basis = self.basis
        heat = plate.heaters @ u
        y = basis @ np.linalg.solve(self.operator, basis.T @ heat)
        miss = y - plate.target
        p = basis @ np.linalg.solve(self.operator.T, basis.T @ miss)

        # An error is at most its residual over the coercivity. The true adjoint has the true state in it.
        residual = plate.norm(heat - plate.operator @ y)
        state_error = residual / plate.coercivity
        adjoint_error = (plate.norm(miss - plate.operator.T @ p) + state_error) / plate.coercivity
        # The residual is orthogonal to p, so the value's error is of second order.
        value_error = residual * adjoint_error + state_error**2 / 2
        return plate.evaluation(
            u,
            y,
            p,
            value_error={"distance": value_error},
            gradient_error={"distance": plate.largest_heater * adjoint_error},
        )

    def refine(self, u):
        return self.extend([u], [self.full_solve(u)])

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

    def state(self):
        return {"basis": self.basis}

    def with_state(self, state):
        return Reduced(self.plate, state["basis"])


surrogate = Reduced(Plate(cells=100))

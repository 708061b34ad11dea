"""Problem (19) of Peitz and Dellnitz: what to spend on each of a product's five components.

This is a reconstruction. As printed, the probability of failure is negative; here the product
fails if any component does, and each component depends on its own cost.
"""

import numpy as np


def objectives(x):
    failure = 0.01 * np.exp(-np.c_[(x[:, :2] / 20) ** 2.5, x[:, 2:] / 15])
    return np.c_[x.sum(axis=1), 1 - (1 - failure).prod(axis=1)]


def at_other_prices(x, surcharge):
    """The same when each component costs a little more or less than was planned."""
    cost, failure = objectives(np.maximum(x + surcharge, 0)).T
    return {"cost": cost, "failure": failure}

"""One output, learnt as a Gaussian process with bounds. Points lie in the unit cube.

output, forecast                       the training data, and what is predicted from them
kernel, warping                        the covariance, and the maps applied before it
hyperparameters, likelihood, fitting   choosing the kernel and the warps
posterior, process                     the value and slopes anywhere, and bounds on them
field                                  the same for all entries of an array
outliers                               values that the others cannot explain

docs/gp.md has the mathematics.
"""

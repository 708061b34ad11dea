"""One output, learnt as a Gaussian process with bounds. Points lie in the unit cube.

kernel, warping, process                      its value and slopes anywhere
output, hyperparameters, likelihood, fitting  choosing its kernel and warps
partition, piecewise                          smooth pieces, between cliffs and kinks
field, outliers, forecast                     arrays; values that do not fit; what is predicted

docs/gp.md has the mathematics.
"""

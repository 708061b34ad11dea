"""From the table of evaluations to a `Predictor` of all objectives and constraints.

evidence, coarse, suspects, failures    which evaluations to learn from, and which to trust
predictor, calibration                  predicting all outputs, and testing their bounds
derived                                 objectives and constraints that need not be learnt
composition, composite, known           formulas of the learnt outputs and of the variables
projection                              moving points onto constraints

Start reading at `evidence`.
"""

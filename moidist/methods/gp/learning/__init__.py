"""From the table to a `Predictor` of all objectives and constraints. Start at `evidence`.

evidence, coarse, suspects, failures    which evaluations to learn from, and which to trust
predictor, calibration, derived         all outputs, and testing their bounds
composition, composite, known           formulas over those
"""

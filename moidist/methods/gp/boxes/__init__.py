"""Deciding which boxes stay in the cover, by what a `Predictor` says of them. Start at `covering`.

covering     the loop of subdivision and selection
selection    the rules that drop, freeze and cut boxes
enclosing    ranges of the outputs' values and slopes over a box
weighted     sharper lower bounds, from weighted sums of the objectives
"""

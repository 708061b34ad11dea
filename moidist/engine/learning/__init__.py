"""`method="gp"`: rounds of evaluations, and covers made from what was learnt."""

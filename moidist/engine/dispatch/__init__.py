"""The driver's side of every evaluation: shared, budgeted and recorded in one place."""

"""What leads from a `Snapshot` to a decision: predictions, a design, its ranges and tolerances."""

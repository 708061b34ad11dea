"""Which boxes stay, by what a `Predictor` says of them. Start at `covering`."""

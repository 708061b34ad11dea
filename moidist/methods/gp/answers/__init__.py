"""What a result can tell: any output by name, the likely optima, and sensitivities."""

"""Drawing a regression: its ratios, its splines and its predicted curves."""

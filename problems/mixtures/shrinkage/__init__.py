"""The model of adaptive shrinkage, and its estimate."""

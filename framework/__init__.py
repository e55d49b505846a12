"""What every model and algorithm shares. It imports neither."""

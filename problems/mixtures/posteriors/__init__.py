"""The estimate of a mixing distribution, its smooth prior, and the posteriors."""

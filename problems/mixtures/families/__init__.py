"""The distributions of an observation given its parameter, and the rows that come from them."""

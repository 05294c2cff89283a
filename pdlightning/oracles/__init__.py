"""Oracles: the interface, its guards, and running many calls at once."""

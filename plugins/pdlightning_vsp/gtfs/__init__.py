"""GTFS feeds in, and blocks out."""

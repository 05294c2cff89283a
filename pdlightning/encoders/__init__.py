"""Encoders: networks that give one score to each coordinate of a decision."""

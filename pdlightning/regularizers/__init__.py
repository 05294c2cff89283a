"""Regularizers: the mathematics of targets and of the loss. No Lightning here."""

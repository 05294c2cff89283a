"""The Lightning layer: Algorithm 1 on a stock Trainer, and what a run records."""

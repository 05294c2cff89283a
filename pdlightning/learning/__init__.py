"""The three steps of Algorithm 1, without Lightning."""

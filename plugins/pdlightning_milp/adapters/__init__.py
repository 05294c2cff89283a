"""From each modelling library to matrices with names."""

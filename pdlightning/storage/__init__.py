"""What goes to disk: whole files, the cache and checkpoints."""

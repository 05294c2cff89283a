"""Two-stage MILPs from users' own models."""

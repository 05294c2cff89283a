"""Random streams, and the compiled steps around each oracle call."""

"""Capital along the simulated losses of a cube."""

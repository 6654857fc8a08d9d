"""What is simulated: lattices, their symmetries, the gates and a run's settings."""

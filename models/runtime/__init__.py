"""What all samplers run on: the chain driver and the PyMC runner."""

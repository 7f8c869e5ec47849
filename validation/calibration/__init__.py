"""Studies of the samplers and of the verdict, over many simulated data sets."""

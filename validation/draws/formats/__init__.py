"""The files that samplers write. `read.py` tells the formats apart, and is the place to start."""

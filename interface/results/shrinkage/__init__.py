"""The result of ridge or spike-and-slab."""

"""The samplers of ridge and spike-and-slab."""

"""Ridge and spike-and-slab, exactly."""

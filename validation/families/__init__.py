"""Each model family's record, and the registry of them."""

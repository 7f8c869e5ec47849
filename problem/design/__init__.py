"""A frame becomes checked arrays."""

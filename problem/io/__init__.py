"""A file, or another library's frame, becomes a pandas frame."""

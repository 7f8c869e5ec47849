"""Many sign tests under one prior."""

"""The files that samplers write."""

"""The results of the sign test."""

"""Whether draws agree with exact values."""

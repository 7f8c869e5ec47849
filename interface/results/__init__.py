"""What the questions answer with."""

"""Text, HTML, JSON and files, for any result."""

"""Speed as ratios to a peer in the same run, and the long agreement study."""

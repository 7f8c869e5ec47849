"""What the samplers of linear models with normal errors share."""

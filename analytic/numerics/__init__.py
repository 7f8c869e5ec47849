"""What the exact answers share: least squares, mixtures and quadrature."""

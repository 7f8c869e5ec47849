"""The marginal likelihood of any PyMC model, and a check of its draws."""

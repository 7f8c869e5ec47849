"""Formulas, as R users write them."""

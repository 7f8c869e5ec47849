"""What the results of linear models share."""

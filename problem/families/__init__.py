"""For each model family, a frozen prior and a posed problem."""

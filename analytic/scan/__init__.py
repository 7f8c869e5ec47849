"""Many sign tests at once, with a prior by empirical Bayes."""

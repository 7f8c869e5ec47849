"""What the families' exact answers share.

least_squares      the fit itself, and the evidence under flat priors
trapezoid          how closely a quadrature over a variance needs its nodes
t_mixture          the laws that most posteriors are made of; `t_table` speeds them up
linear_posterior   a regression's posterior as such a mixture
scalar_posterior   the posterior of one number, as users get it
marginal           what the verdict is told of one quantity
conditional        what the verdict is told of the conditional laws
discoveries        lists of discoveries at a false discovery rate
subsets/           sums over all subsets of a regression's columns

A family is a kind of model, such as the sign test. The verdict is the check of a sampler's draws
against the exact answer.
"""

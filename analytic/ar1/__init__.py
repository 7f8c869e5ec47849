"""The exact answer to the sign test with AR(1) errors.

Given the errors' correlation rho, whitening the rows (`whitening.py`) leaves an ordinary sign test.
So the tested coefficient's likelihood is a mixture of Student-t densities over the nodes of a
quadrature in rho (`fit.py`), and the code in `sign/` does the rest. Start at `solution.py`.
"""

"""The exact answer to the sign test: on which side of a threshold does one coefficient lie?

With the other coefficients and sigma integrated out, the tested coefficient has a Student-t
likelihood. Its prior is a half-normal on each side of the threshold, and optionally a spike on it.

Start at `solution.py`. `evidence.py` integrates the likelihood over each side, by the quadrature
in `nodes.py`, and `mixture.py` turns the same nodes into the posterior. `evidence_kernel.py` and
`summary_kernel.py` repeat those calculations in compiled code, for many thousands of tests at once.
`joint.py` and `conditionals.py` serve the check of a sampler.
"""

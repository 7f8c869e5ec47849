"""Exact answers: closed forms, quadrature and enumeration.

Each family of models has a folder here, and `numerics` has what they share. Nothing here imports
the samplers in `models`, so that each side can check the other.
"""

from postodds.analytic.sign.evidence import SignEvidence, sign_evidence

__all__ = ["SignEvidence", "sign_evidence"]

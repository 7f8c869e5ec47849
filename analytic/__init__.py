"""Exact answers: closed forms, quadrature and enumeration."""

from postodds.analytic.sign.evidence import SignEvidence, sign_evidence

__all__ = ["SignEvidence", "sign_evidence"]

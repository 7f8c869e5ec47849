"""Exact answers: closed forms, quadrature and enumeration."""

from postodds.analytic._sign_evidence import SignEvidence, sign_evidence

__all__ = ["SignEvidence", "sign_evidence"]

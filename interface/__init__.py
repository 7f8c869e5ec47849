"""Bayesian model comparison in linear regression, with an exact twin for every sampler."""

from postodds import analytic
from postodds._broken import list_faults, sample_broken
from postodds._calibration import Calibration, calibrate
from postodds._check import Check
from postodds._diagnosis import Diagnosis, diagnose
from postodds._question import check_draws
from postodds._regression import Regression
from postodds._regression_result import RegressionResult
from postodds._scan import scan, scan_estimates
from postodds._scan_result import ScanResult
from postodds._selection import Selection
from postodds._selection_result import SelectionResult
from postodds._sensitivity import Sensitivity
from postodds._shrinkage_result import ShrinkageResult
from postodds._sign_result import SignResult
from postodds._sign_test import SignTest
from postodds.problem._conjugate import Jeffreys, SemiConjugate, UnitInformation, Zellner
from postodds.problem._errors import InputError, InputWarning
from postodds.problem._examples import load_example
from postodds.problem._genotypes import Genotypes, read_genotypes
from postodds.problem._shrinkage_priors import Ridge, SpikeSlab
from postodds.problem._tables import read_table
from postodds.validation._formats import read_draws

__version__ = "0.1.0"

__all__ = [
    "Calibration",
    "Check",
    "Diagnosis",
    "Genotypes",
    "InputError",
    "InputWarning",
    "Jeffreys",
    "Regression",
    "RegressionResult",
    "Ridge",
    "ScanResult",
    "Selection",
    "SelectionResult",
    "SemiConjugate",
    "Sensitivity",
    "ShrinkageResult",
    "SignResult",
    "SignTest",
    "SpikeSlab",
    "UnitInformation",
    "Zellner",
    "analytic",
    "calibrate",
    "check_draws",
    "diagnose",
    "list_faults",
    "load_example",
    "read_draws",
    "read_genotypes",
    "read_table",
    "sample_broken",
    "scan",
    "scan_estimates",
]

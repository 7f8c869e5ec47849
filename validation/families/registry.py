"""Every model family, by name."""

from typing import Any

from postodds.validation.families import (
    ar1,
    conjugate,
    hierarchical,
    ridge,
    selection,
    sign,
    spike_slab,
)
from postodds.validation.families.family import Family

FAMILIES: dict[str, Family[Any, Any]] = {
    each.FAMILY.name: each.FAMILY
    for each in (sign, conjugate, selection, ridge, spike_slab, ar1, hierarchical)
}
# Each fault, and the family under which it is listed.
FAULTS = {
    fault: FAMILIES[family.reference_sampler.family]
    for family in FAMILIES.values()
    for fault in family.reference_sampler.faults
}

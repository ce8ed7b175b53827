"""The sites and the irrep that a file describes."""

from fractions import Fraction
from functools import cached_property
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from spinsense import limits
from spinsense.codes.families import FAMILIES, Coupled
from spinsense.codes.irreps import HALF, Irrep
from spinsense.codes.spins import multiplicity
from spinsense.errors import InputError, invalid
from spinsense.spec import Amplitude, Angle, HalfInteger, Spec, one_of, whole


def _check_spin(spin: Fraction) -> Fraction:
    if not 0 < spin <= limits.SPIN:
        raise invalid("", f"must be one of 1/2, 1, 3/2, …, {limits.SPIN}", spin)
    return spin


class PathTerm(Spec):
    """One irrep of a superposition."""

    path: tuple[HalfInteger, ...]
    amplitude: Amplitude = 1


class System(Spec):
    """The keys that `[probe]` and `[code]` share: the sites, and an irrep on them."""

    sites: Annotated[int, whole(1, limits.SITES)]
    spin: Annotated[HalfInteger, AfterValidator(_check_spin)] = HALF
    family: Annotated[str, one_of(FAMILIES)] = "coupled"
    J: HalfInteger | None = None
    path: tuple[HalfInteger, ...] | None = None
    irreps: tuple[PathTerm, ...] | None = None
    phases: tuple[Angle, ...] | None = None

    @model_validator(mode="after")
    def _check_family(self) -> Self:
        for name, family in FAMILIES.items():
            for key in family.keys:
                if getattr(self, key) is not None and key not in FAMILIES[self.family].keys:
                    raise InputError(key, f"belongs to the {name} family; got {self.family!r}")
        _ = self.irrep
        return self

    @cached_property
    def irrep(self) -> Irrep:
        """The multiplet that the words come from."""
        return FAMILIES[self.family].build(self)

    @property
    def multiplicity(self) -> int:
        """How many irreps of the carriers have this J."""
        return multiplicity(self.sites, self.irrep.carrier, self.irrep.J)

    def _irrep_defaults(self) -> dict[str, object]:
        if isinstance(self.irrep, Coupled) and self.irreps is None:
            return {"J": self.irrep.J, "path": self.irrep.paths[0]}
        return {"J": self.irrep.J}

"""The families of code words |J,M⟩.

Every family is a chain of couplings. The first n sites hold one of a few orthonormal spin
multiplets, called links, and site n−1 is coupled to the links before it by Clebsch–Gordan
coefficients. Circuits and exact methods both work from this form.

To add a family, subclass `Irrep` and list it in `FAMILIES`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from spinsense import limits
from spinsense.codes.spins import clebsch_gordan, multiplicity, x_rotation
from spinsense.errors import InputError, invalid
from spinsense.linalg import Array
from spinsense.spec import Amplitude, Angle, HalfInteger, Spec, one_of, whole

HALF = Fraction(1, 2)


def allowed_values(first: Fraction, last: Fraction) -> str:
    """The values from `first` to `last` in steps of one, for an error message."""
    if last - first > 8:
        return f"{first}, {first + 1}, {first + 2}, …, {last}"
    return ", ".join(str(first + step) for step in range(int(last - first) + 1))


@dataclass(frozen=True)
class Irrep(ABC):
    """One multiplet |J,M⟩ on `sites` sites of this `spin`, with Condon–Shortley phases."""

    sites: int
    spin: Fraction
    J: Fraction

    #: The keys of a file, besides J, that choose within the family.
    keys: ClassVar[tuple[str, ...]] = ()

    @classmethod
    @abstractmethod
    def build(cls, spec: "System") -> "Irrep":
        """The irrep that a file's table describes."""

    @abstractmethod
    def links(self, count: int) -> list[float]:
        """The spin of each link on the first `count` sites."""

    def mixing(self, count: int) -> Array:
        """How much of each link on `count` − 1 sites (columns) goes into each on `count`."""
        return np.ones((1, 1))

    @property
    def levels(self) -> int:
        """q, the number of levels of a site."""
        return int(2 * self.spin) + 1

    @property
    def carrier(self) -> Fraction:
        """The spin that each site adds to J, and so to the phase's generator."""
        return self.spin

    @property
    def quanta(self) -> int:
        """The most quanta that a site's carrier holds."""
        return int(2 * self.carrier)

    @property
    def symmetric(self) -> bool:
        """Whether these are the words of J = sN, which no permutation changes."""
        return False

    @property
    def carriers(self) -> "Irrep":
        """The same words on the bare carriers."""
        return self

    def level(self, M: Fraction) -> int:
        """The total level of the carriers in the word M."""
        return int(self.carrier * self.sites - M)

    def embedding(self, site: int) -> Array:
        """The isometry from a site's carrier into its levels."""
        return np.eye(self.levels)

    def x_basis(self, site: int) -> Array:
        """The unitary that turns a measurement of a site's level into one along x."""
        return x_rotation(self.levels)

    @property
    def x_values(self) -> Array:
        """Twice the carrier's value along x, for each level measured after `x_basis`."""
        return self.levels - 1 - 2 * np.arange(self.levels)

    @property
    def parities(self) -> Array:
        """The site's share of D, for each level measured after `x_basis`."""
        return 1 - 2 * (np.arange(self.levels) % 2)

    def emission(self, count: int, totals: Array) -> Array:
        """The amplitudes that split the last of `count` sites off.

        The axes are: the total level of the `count` carriers, the last one's level, the link on
        `count` sites, and the link on the others.
        """
        s = float(self.carrier)
        site_m = s - np.arange(self.quanta + 1)
        rest_m = s * count - np.asarray(totals)[:, None] - site_m
        mixing, outer, inner = self.mixing(count), self.links(count), self.links(count - 1)
        result = np.zeros((*rest_m.shape, *mixing.shape), dtype=mixing.dtype)
        for a, b in zip(*np.nonzero(mixing), strict=True):
            result[..., a, b] = mixing[a, b] * clebsch_gordan(inner[b], rest_m, s, site_m, outer[a])
        return result

    def vector(self, M: Fraction) -> Array:
        """The word as a vector of qᴺ amplitudes."""
        state = np.ones((1, 1, 1), dtype=complex)  # total level, link, sites so far
        top = self.level(M)
        for count in range(1, self.sites + 1):
            least = max(0, top - self.quanta * (self.sites - count))
            start = max(0, top - self.quanta * (self.sites - count + 1))
            totals = np.arange(least, min(top, self.quanta * count) + 1)
            before = (totals[:, None] - np.arange(self.quanta + 1) - start).clip(0, len(state) - 1)
            grown = np.einsum("klab,klbv->kalv", self.emission(count, totals), state[before])
            state = (self.embedding(count - 1) @ grown).reshape(*grown.shape[:2], -1)
        return state[0, 0]

    def check_M(self, key: str, M: Fraction) -> None:
        """Refuse an M that the irrep does not have."""
        if abs(M) > self.J or (self.J - M).denominator != 1:
            values = allowed_values(-self.J, self.J)
            rule = f"must differ from J = {self.J} by a whole number and lie within ±J: {values}"
            raise invalid(key, rule, M)

    @staticmethod
    def _fixed_J(spec: "System", J: Fraction) -> Fraction:
        if spec.J not in (None, J):
            raise invalid("J", f"must be {J} in the {spec.family} family", spec.J)
        return J


@dataclass(frozen=True)
class Symmetric(Irrep):
    """J = sN: Dicke states, for any spin."""

    @classmethod
    def of(cls, sites: int, spin: Fraction) -> "Symmetric":
        """The symmetric irrep of these sites."""
        return cls(sites, spin, spin * sites)

    @classmethod
    def build(cls, spec: "System") -> Irrep:
        return cls.of(spec.sites, spec.spin)

    @property
    def symmetric(self) -> bool:
        return True

    def links(self, count: int) -> list[float]:
        return [float(self.spin * count)]


@dataclass(frozen=True)
class Coupled(Irrep):
    """Sites coupled one at a time along a path of total spins, or a superposition of paths."""

    paths: tuple[tuple[Fraction, ...], ...]
    amplitudes: tuple[complex, ...]

    keys = ("path", "irreps")

    @classmethod
    def build(cls, spec: "System") -> Irrep:
        s, N = spec.spin, spec.sites
        if spec.path is not None and spec.irreps is not None:
            raise InputError("irreps", "cannot be given together with path")
        named = {"path": spec.path} if spec.path is not None else {}
        named |= {f"irreps.{i}.path": term.path for i, term in enumerate(spec.irreps or ())}
        ends = (path[-1] for path in named.values() if path)
        J = spec.J if spec.J is not None else next(ends, s * N)
        least = s if N == 1 else s * N % 1
        if spec.J is not None and (not least <= J <= s * N or (s * N - J).denominator != 1):
            raise invalid("J", f"must be one of {allowed_values(least, s * N)}", J)
        for key, path in named.items():
            _check_path(key, path, s, N, J)
        weights = np.array([1.0] if spec.irreps is None else [t.amplitude for t in spec.irreps])
        if not weights.any() or len(set(named.values())) < len(named):
            raise InputError("irreps", "must list distinct paths, with amplitudes not all zero")
        if s * N == J:
            return Symmetric.build(spec)
        _check_chain(N)
        paths = tuple(named.values()) or (
            tuple(min(s * n, J + s * (N - n)) for n in range(1, N + 1)),
        )
        return cls(N, s, J, paths, tuple(normalised(weights)))

    @cached_property
    def _branches(self) -> list[list[int]]:
        """For each number of sites, the link that each path is on: paths part where they differ."""
        branches = [[0] * len(self.paths)]
        for site in range(self.sites - 1):
            steps = [
                (link, path[site]) for link, path in zip(branches[-1], self.paths, strict=True)
            ]
            order = {step: link for link, step in enumerate(dict.fromkeys(steps))}
            branches.append([order[step] for step in steps])
        return [*branches, [0] * len(self.paths)]

    def links(self, count: int) -> list[float]:
        spins = [float(path[count - 1]) if count else 0.0 for path in self.paths]
        return list(dict(zip(self._branches[count], spins, strict=True)).values())

    def mixing(self, count: int) -> Array:
        outer, inner = self._branches[count], self._branches[count - 1]
        matrix = np.zeros((max(outer) + 1, max(inner) + 1), dtype=complex)
        matrix[outer, inner] = self.amplitudes if count == self.sites else 1
        return np.real_if_close(matrix)


@dataclass(frozen=True)
class Magnon(Irrep):
    """J = sN − 1, with the top word Σⱼ exp(2πi·j/N) qⱼ⁻ |s…s⟩ for j = 1 … N.

    The first n sites are either symmetric, or hold the part of the wave that is not uniform.
    """

    @classmethod
    def build(cls, spec: "System") -> Irrep:
        if spec.sites < 2:
            raise invalid("sites", "must be at least 2 in the magnon family", spec.sites)
        _check_chain(spec.sites)
        return cls(spec.sites, spec.spin, cls._fixed_J(spec, spec.spin * spec.sites - 1))

    @cached_property
    def _wave(self) -> tuple[Array, Array]:
        """What each site adds to the wave's non-uniform part, and that part's norm so far."""
        count = np.arange(1, self.sites + 1)
        wave = np.exp(2j * np.pi * count / self.sites)
        added = (count * wave - wave.cumsum()) / np.sqrt((count * (count - 1.0)).clip(1))
        return added, np.sqrt((np.abs(added) ** 2).cumsum())

    def links(self, count: int) -> list[float]:
        top = float(self.spin * count)
        return [top] if count < 2 else [top - 1] if count == self.sites else [top, top - 1]

    def mixing(self, count: int) -> Array:
        if count < 2:
            return np.ones((1, 1))
        added, norm = self._wave
        matrix = np.array([[norm[count - 1], 0], [added[count - 1], norm[count - 2]]])
        return matrix[int(count == self.sites) :, : 1 + (count > 2)] / norm[count - 1]


@dataclass(frozen=True)
class Scar(Irrep):
    """Dicke states of the pseudo-spin J⁺ = Σ exp(iφⱼ) |s⟩⟨−s|, from section S10.

    M, the phase's generator and the x axis are all the pseudo-spin's.
    """

    phases: tuple[float, ...]

    keys = ("phases",)

    @classmethod
    def build(cls, spec: "System") -> Irrep:
        if spec.phases is not None and len(spec.phases) != spec.sites:
            raise invalid("phases", f"must list {spec.sites} angles", list(spec.phases))
        J = cls._fixed_J(spec, HALF * spec.sites)
        return cls(spec.sites, spec.spin, J, spec.phases or ())

    @property
    def carrier(self) -> Fraction:
        return HALF

    @property
    def carriers(self) -> Irrep:
        return Symmetric.of(self.sites, HALF)

    def links(self, count: int) -> list[float]:
        return [count / 2]

    def embedding(self, site: int) -> Array:
        isometry = np.zeros((self.levels, 2), dtype=complex)
        isometry[0, 0], isometry[-1, 1] = np.exp(1j * self.phases[site]) if self.phases else 1, 1
        return isometry

    def x_basis(self, site: int) -> Array:
        basis = np.eye(self.levels, dtype=complex)
        basis[[0, -1]] = x_rotation(2) @ self.embedding(site).conj().T
        for a in range(1, self.levels // 2):
            basis[np.ix_([a, -1 - a], [a, -1 - a])] = x_rotation(2)
        return basis

    @property
    def x_values(self) -> Array:
        return np.array([1, *[0] * (self.levels - 2), -1])

    @property
    def parities(self) -> Array:
        return np.where(2 * np.arange(self.levels) < self.levels, 1, -1)


FAMILIES: dict[str, type[Irrep]] = {"coupled": Coupled, "magnon": Magnon, "scar": Scar}


def normalised(amplitudes: Array) -> Array:
    """The unit vector along `amplitudes`, however small they are."""
    scaled = amplitudes / np.abs(amplitudes).max()
    return scaled / np.linalg.norm(scaled)


def _check_chain(sites: int) -> None:
    if sites > limits.CHAIN_SITES:
        raise invalid("sites", f"must be at most {limits.CHAIN_SITES:,} when J is below s·N", sites)


def _check_path(key: str, path: tuple[Fraction, ...], s: Fraction, N: int, J: Fraction) -> None:
    if len(path) != N:
        rule = f"must list the total spin after each of the {N} sites, from {s} to J"
        raise invalid(key, rule, f"{len(path)} values")
    previous = Fraction(0)
    for site, total in enumerate(path):
        least, most = abs(previous - s), previous + s
        if not least <= total <= most or (most - total).denominator != 1:
            raise invalid(f"{key}.{site}", f"must be one of {allowed_values(least, most)}", total)
        previous = total
    if previous != J:
        raise invalid(key, f"must end at J = {J}", previous)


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

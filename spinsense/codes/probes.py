"""Probe states: superpositions of code words, and the best unentangled state."""

import cmath
import math
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from spinsense import limits
from spinsense.codes.irreps import allowed_values, normalised
from spinsense.codes.system import System
from spinsense.errors import InputError, invalid
from spinsense.linalg import Array, digits, kron
from spinsense.spec import Amplitude, HalfInteger, Probability, half_integer, one_of

KINDS = ("cat", "word", "ghz", "product", "superposition")
PREPARATIONS = ("auto", "ancilla", "fewest_gates", "line")


def _by_M(table: object) -> dict[str, Any]:
    if not isinstance(table, Mapping) or not 0 < len(table) <= limits.WORDS:
        raise invalid("", f"must be a table of 1 to {limits.WORDS} M = amplitude pairs", table)
    pairs: list[tuple[object, Any]] = []
    for key, value in table.items():
        # TOML reads the bare key 1.5 as the key 5 within the table 1.
        nested = isinstance(value, Mapping)
        pairs += [(f"{key}.{k}", v) for k, v in value.items()] if nested else [(key, value)]
    result = {str(half_integer(key)): value for key, value in pairs}
    if len(result) < len(pairs):
        raise invalid("", "must not repeat an M", [key for key, _ in pairs])
    return result


class Probe(System):
    """The state that senses θ. The default is the cat (|J,M⟩ + |J,−M⟩)/√2.

    >>> Probe(sites=12, M=3).qfi_ideal
    36.0
    """

    kind: Annotated[str, one_of(KINDS)] = "cat"
    M: HalfInteger | None = None
    amplitudes: Annotated[dict[str, Amplitude], BeforeValidator(_by_M)] | None = None
    preparation: Annotated[str, one_of(PREPARATIONS)] = "auto"
    #: How far the prepared state may be from the probe, in exchange for fewer gates.
    infidelity: Probability = 0.0

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        J = self.irrep.J
        if (self.amplitudes is None) == (self.kind == "superposition"):
            raise InputError("amplitudes", f"go with kind = 'superposition'; got {self.kind!r}")
        if self.kind in ("product", "superposition") and self.M is not None:
            raise invalid("M", f"must be left out for a {self.kind} probe", self.M)
        if self.kind == "ghz" and self.M not in (None, J):
            raise invalid("M", f"must be J = {J}, or left out, for a ghz probe", self.M)
        if self.kind == "product" and not self.irrep.carriers.symmetric:
            raise invalid("J", "must be s·N for a product probe, which lies in no lower irrep", J)
        if self.kind in ("cat", "ghz") and (not J or self.M == 0):
            values = allowed_values(J % 1 or Fraction(1), J) or "none, since J = 0"
            raise invalid("M", f"must not be 0 for a cat, whose two words differ: {values}", 0)
        if self.M is not None:
            self.irrep.check_M("M", self.M)
        for key in self.amplitudes or ():
            self.irrep.check_M("amplitudes", Fraction(key))
        if self.amplitudes and not any(self.amplitudes.values()):
            raise invalid("amplitudes", "must not all be zero", self.amplitudes)
        if self.infidelity > 0.5:
            raise invalid("infidelity", "must be at most 0.5", self.infidelity)
        return self

    @cached_property
    def words(self) -> dict[Fraction, complex]:
        """The amplitude of each word, from the highest M down. Empty for the product probe."""
        if self.kind == "product":
            return {}
        if self.amplitudes:
            terms = {Fraction(M): value for M, value in self.amplitudes.items() if value}
        else:
            M = self.irrep.J if self.kind == "ghz" else self.M
            if M is None:
                values = allowed_values(self.irrep.J % 1 or Fraction(1), self.irrep.J)
                raise InputError("probe.M", f"is missing; a {self.kind} takes one of {values}")
            terms = {M: 1} if self.kind == "word" else {M: 1, -M: 1}
        order = sorted(terms, reverse=True)
        amplitudes = normalised(np.array([terms[M] for M in order], dtype=complex))
        return dict(zip(order, amplitudes.tolist(), strict=True))

    @property
    def pair_M(self) -> Fraction | None:
        """The M of a probe that lies within the two words ±M, to which D′ is tuned."""
        sizes = {abs(M) for M in self.words}
        return sizes.pop() if len(sizes) == 1 else None

    @property
    def is_cat(self) -> bool:
        """Whether this is an equal superposition of ±M."""
        return self.kind in ("cat", "ghz")

    @property
    def offsets(self) -> Array:
        """M − ⟨M⟩ for each word."""
        top = next(iter(self.words))
        values = np.array([float(M - top) for M in self.words])
        return values - values @ np.abs(list(self.words.values())) ** 2

    @property
    def qfi_ideal(self) -> float:
        """The QFI with no noise: four times the variance of the generator."""
        if self.is_cat:
            return float(4 * next(iter(self.words)) ** 2)
        if self.kind == "product":
            return self.standard_limit
        return float(4 * self.offsets**2 @ np.abs(list(self.words.values())) ** 2)

    @property
    def standard_limit(self) -> float:
        """4s²N, the most QFI without entanglement."""
        return float(self.irrep.quanta**2 * self.sites)

    @property
    def heisenberg_limit(self) -> float:
        """4s²N², the most QFI of any probe."""
        return self.standard_limit * self.sites

    @property
    def steepest_phase(self) -> float:
        """π/4M for a cat, and its like for the other probes."""
        if self.kind == "product":
            return math.pi / (2 * self.irrep.quanta)
        high, low = max(self.words), min(self.words)
        turn = (cmath.phase(self.words[high] / self.words[low]) + math.pi / 2) % math.pi
        return turn / float(high - low or 2 * abs(high) or 1)

    @property
    def parity_phase(self) -> float:
        """The steepest point of ⟨D⟩, which for the product probe is cosᴺ(2sθ)."""
        if self.kind == "product":
            return math.atan2(1, math.sqrt(self.sites - 1)) / self.irrep.quanta
        return self.steepest_phase

    def site_state(self, site: int, theta: Array) -> Array:
        """One site of the product probe at each phase."""
        turn = np.exp(-1j * float(self.irrep.carrier) * theta)[..., None] / math.sqrt(2)
        ends = self.irrep.embedding(site)
        return turn * ends[:, 0] + turn.conj() * ends[:, -1]

    def generator(self, count: int) -> Array:
        """The diagonal of the phase's generator on `count` sites."""
        m = float(self.irrep.carrier) - np.arange(self.irrep.quanta + 1)
        diagonal = np.abs(self.irrep.embedding(0)) ** 2 @ m
        return diagonal[digits(self.irrep.levels, count)].sum(axis=1)

    def vector(self, theta: float = 0.0) -> Array:
        """The probe after the phase, as qᴺ amplitudes with site 0 least significant."""
        if self.irrep.levels ** min(self.sites, 64) > 2**24:
            raise invalid("probe.sites", "must give at most 2²⁴ amplitudes", self.sites)
        if self.kind == "product":
            return kron([self.site_state(site, np.array(theta)) for site in range(self.sites)])
        turned = {M: c * np.exp(-1j * float(M) * theta) for M, c in self.words.items()}
        return np.sum([c * self.irrep.vector(M) for M, c in turned.items()], axis=0)

    def filled(self) -> Self:
        """The same probe with its defaults written out."""
        if self.kind == "product":
            return self
        return self.replace(
            **self._irrep_defaults(), M=self.irrep.J if self.kind == "ghz" else self.M
        )

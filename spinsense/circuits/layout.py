"""What each measured bit means, and how bits become outcomes. This needs no Qiskit."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from spinsense.circuits.registers import site_width
from spinsense.codes.probes import Probe
from spinsense.linalg import Array
from spinsense.metrology.readouts import READOUTS, Measurement
from spinsense.spec import HalfInteger, Spec


class Layout(Spec):
    """The classical bits of one readout: w for each of `sites` in turn, then `extra` more.

    For a local readout, a site's bits are its level along x, and an extra bit is the sign of a
    measured ancilla. For D′, the bits `pair_bits` are the sign and then the position in `pairs`
    of the pair that was found, and all others are 0 unless the state was in no pair.
    """

    readout: str
    sites: tuple[int, ...]
    extra: int = 0
    pair_bits: tuple[int, ...] = ()
    pairs: tuple[HalfInteger, ...] = ()

    def width(self, probe: Probe) -> int:
        """The number of classical bits."""
        return len(self.sites) * site_width(probe.irrep.levels) + self.extra

    def decode(self, probe: Probe, bits: Array) -> tuple[Array, Array]:
        """Each row of bits, bit 0 first, as an outcome; and whether it held only real levels."""
        readout, irrep = READOUTS[self.readout], probe.irrep
        outcomes = np.zeros((len(bits), 3), dtype=np.int64)
        if readout.measurement is Measurement.PAIRS:
            index = _number(bits[:, list(self.pair_bits)])
            found = (index < 2 * len(self.pairs)) & ~np.delete(bits, self.pair_bits, axis=1).any(1)
            twice_m = np.array([int(2 * m) for m in self.pairs or [Fraction()]])
            outcomes[:, 1] = found * (1 - 2 * (index % 2))
            outcomes[:, 2] = found * twice_m[found * (index // 2)]
            return readout.view(outcomes), np.ones(len(bits), dtype=bool)
        width = site_width(irrep.levels)
        data = bits[:, : len(self.sites) * width]
        levels = _number(data.reshape(len(bits), len(self.sites), width))
        real = levels.max(axis=1, initial=0) < irrep.levels
        levels = levels.clip(max=irrep.levels - 1)
        if readout.measurement is Measurement.PARITY:
            sign = 1 - 2 * _number(bits[:, data.shape[1] :])
            outcomes[:, 1] = sign * irrep.parities[levels].prod(axis=1)
        else:
            outcomes[:, 1] = irrep.x_values[levels].sum(axis=1)
        return readout.view(outcomes), real


def _number(bits: Array) -> Array:
    return bits @ (1 << np.arange(bits.shape[-1]))


def bits_of(values: Sequence[int], width: int) -> Array:
    """Whole numbers of any size as rows of bits, bit 0 first."""
    size = width // 8 + 1
    raw = np.frombuffer(b"".join(value.to_bytes(size, "little") for value in values), np.uint8)
    return np.unpackbits(raw.reshape(-1, size), axis=1, bitorder="little")[:, :width]

"""Spins, |J,M⟩ words, probes, codes, inaccuracy and recovery."""

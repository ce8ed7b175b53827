"""Channels and noise models as data, and their Aer form."""

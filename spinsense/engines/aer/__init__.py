"""The Aer engine: shots from the circuits themselves."""

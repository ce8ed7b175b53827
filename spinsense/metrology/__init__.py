"""Readouts, Fisher information, bounds, estimators and statistics."""

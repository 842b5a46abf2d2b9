"""Stationary states and phase diagrams of phase-field-crystal models."""

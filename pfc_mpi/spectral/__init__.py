"""Bases: Fourier coefficients, the transforms to real space and back, and the fused kernels."""

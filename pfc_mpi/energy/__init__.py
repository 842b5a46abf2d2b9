"""A model on a basis: energy, gradient, Hessian product, proximal step and stress."""

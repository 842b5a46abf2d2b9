"""Free energies: a symbol D(k²) and a bulk term f(φ)."""

"""Phase diagrams: a mesh of solves, boundaries by root finding, triple points and coexistence."""

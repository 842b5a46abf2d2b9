"""Files: cases, states, imported fields and exports."""

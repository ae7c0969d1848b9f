"""Linear algebra: eigenvalues, pole placement, normal forms and realisations."""

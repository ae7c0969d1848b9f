"""Step what is stored, in place of the state, so that an enthalpy is conserved."""

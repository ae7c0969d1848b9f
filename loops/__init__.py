"""How good a controller is on a plant: the plant's model, margins, spectra and responses."""

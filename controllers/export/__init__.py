"""Write controllers and estimators as matrices, as C or as an FMU."""

"""Write a compensator as matrices or as C."""

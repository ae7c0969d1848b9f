"""The language of the expressions in a plant file. They are parsed, and never run as code."""

"""Read the tables that loggers and spreadsheets save."""

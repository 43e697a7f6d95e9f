"""Delimited text, as people, spreadsheets and loggers save it."""

"""Transfer functions, error spectra, model errors, invertibility and noise identification."""

"""What engineers read from traces: peaks, spectral ratios, response spectra and dispersion."""

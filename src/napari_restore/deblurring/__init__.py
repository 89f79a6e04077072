"""Point-spread functions and deconvolution."""

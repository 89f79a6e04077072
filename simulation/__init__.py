"""Simulated images with a known truth: the trials, and the fit of the noise estimator."""

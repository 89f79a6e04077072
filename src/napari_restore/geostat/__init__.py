"""Variograms, kriging, sequential Gaussian simulation, and the filters built on them."""

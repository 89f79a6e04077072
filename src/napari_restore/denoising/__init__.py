"""The automatic denoiser."""

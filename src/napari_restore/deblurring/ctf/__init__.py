"""The contrast transfer function of a transmission electron microscope."""

"""The napari plugin: readers, writers, samples, and widgets generated from the catalogue.

No other package imports napari, magicgui or Qt.
"""

"""``python -m napari_restore`` is the ``napari-restore`` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())

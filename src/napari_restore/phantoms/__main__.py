"""Write the phantoms as files: ``python -m napari_restore.phantoms sample_data``."""

import argparse
from pathlib import Path

from ..io import write
from . import micrograph, pet_ct, sar_scene


def main(arguments: list[str] | None = None) -> None:
    """Write each phantom in its field's usual format, replacing an earlier copy."""
    parser = argparse.ArgumentParser(
        prog="python -m napari_restore.phantoms", description="Write the sample images."
    )
    parser.add_argument("folder", type=Path, help="where to write them")
    folder = parser.parse_args(arguments).folder
    folder.mkdir(parents=True, exist_ok=True)
    study = pet_ct()
    files = {
        "micrograph.mrc": micrograph(),
        "sar.tif": sar_scene(),
        "pet.nii.gz": study.pet,
        "ct.nii.gz": study.ct,
    }
    for name, phantom in files.items():
        write(folder / name, phantom.image, overwrite=True)
        print(folder / name)


if __name__ == "__main__":
    main()

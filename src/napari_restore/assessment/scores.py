"""Scores against a clean reference."""

import math
from collections.abc import Sequence

import numpy as np

from ..engine import Floats
from ..filters.windows import box_mean

# SSIM's usual window, and the constants K1 and K2 of Wang et al. (2004).
_WINDOW, _K1, _K2 = 7, 0.01, 0.03


def scores(
    images: Sequence[Floats], references: Sequence[Floats], data_range: float | None
) -> dict[str, float]:
    """Return PSNR, SSIM and QSNR over (z, y, x) pieces, leaving out what is NaN in either."""
    errors = np.concatenate([(a - b).ravel() for a, b in zip(images, references, strict=True)])
    truth = np.concatenate([each.ravel() for each in references])[~np.isnan(errors)]
    if not truth.size:
        raise ValueError("The reference has no valid pixel where the image has one.")
    error, peak = float(np.nanmean(errors**2)), data_range or float(np.ptp(truth))
    if not peak:
        return dict.fromkeys(("psnr", "ssim", "qsnr"), math.nan)
    local = np.concatenate(
        [_similarity(a, b, peak) for a, b in zip(images, references, strict=True)]
    )
    return {
        "psnr": 10 * math.log10(peak**2 / error) if error else math.inf,
        "ssim": float(local.mean()) if local.size else math.nan,
        "qsnr": float(truth.var()) / error if error else math.inf,  # Unser 1990, equation 31
    }


def _similarity(image: Floats, reference: Floats, peak: float) -> Floats:
    """Return the SSIM of each whole window (Wang et al. 2004), with uniform weights."""
    if min(image.shape[1:]) < _WINDOW or np.isnan(reference).all():
        return np.empty(0)
    window = (_WINDOW if len(image) >= _WINDOW else 1, _WINDOW, _WINDOW)
    count, level = math.prod(window), float(np.nanmean(reference))
    x, y = (image - level) / peak, (reference - level) / peak
    whole = box_mean(np.isnan(x + y).astype(float), window, True) == 0
    mx, my, xx, yy, xy = (box_mean(e, window, True)[whole] for e in (x, y, x * x, y * y, x * y))
    unbiased = count / (count - 1)
    spread, shared = unbiased * (xx - mx * mx + yy - my * my), unbiased * (xy - mx * my)
    mx, my = mx + level / peak, my + level / peak
    luminance = (2 * mx * my + _K1**2) / (mx * mx + my * my + _K1**2)
    return luminance * (2 * shared + _K2**2) / (spread + _K2**2)

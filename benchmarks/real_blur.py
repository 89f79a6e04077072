"""Deblurring where the PSF is real, wrong or wide; PSFs from optics and beads; PET and cryo-EM."""

import sys
import tracemalloc
from pathlib import Path

import numpy as np
import scipy.ndimage as ndi
from harness import data_folder, psnr, seconds, set12, table
from scipy.signal import find_peaks
from second_views import load
from skimage.restoration import richardson_lucy

import napari_restore as nr
from napari_restore.engine import listen, quietly

sys.path.insert(0, str(Path(__file__).parents[1]))
from simulation import scenes

# The centres (z, y, x) and the diameters in mm of the NEMA phantom's spheres.
SPHERES = {
    37: (42.0, 59.3, 101.9),
    28: (43.3, 82.3, 87.6),
    22: (42.3, 81.4, 60.1),
    17: (42.5, 57.3, 47.0),
    13: (42.5, 34.0, 61.6),
}


def deblurred(*arguments, **options):
    """Return the result, and whether the PSF was doubted."""
    with listen() as heard, quietly():
        result = nr.deblur(*arguments, **options)
    return result, any("PSF" in text for text in heard[0].get("warnings", ()))


def plain_lucy(image, sigma, rounds=10):
    """The textbook loop with reflecting borders, started from the blurred image."""
    counts = image - image.min() + 1e-3
    estimate = ndi.gaussian_filter(counts, sigma)
    for _ in range(rounds):
        estimate *= ndi.gaussian_filter(counts / ndi.gaussian_filter(estimate, sigma), sigma)
    return estimate + image.min()


def pairs(data):
    def row(path):
        arrays = np.load(path)
        image, sigma = arrays["blurred"].astype(float), float(arrays["sigma"])
        sharp = ndi.gaussian_filter(arrays["sharp"].astype(float), sigma / 4)

        def gain(result):
            """Blind to slow shading, in which the two views differ."""
            errors = (
                (e - ndi.gaussian_filter(e, 12))[12:-12, 12:-12]
                for e in (image - sharp, result - sharp)
            )
            return float(10 * np.log10(np.divide(*(np.mean(each**2) for each in errors))))

        result, warned = deblurred(image, sigma)
        return path.stem, sigma, gain(result), gain(plain_lucy(image, sigma)), warned

    header = ["Pair", "σ", "deblur", "Ten rounds of Richardson-Lucy", "Warned"]
    table(
        "Gain in dB against a sharper view", header, map(row, sorted(data.glob("real/blur_*.npz")))
    )


def widths(data):
    rng = np.random.default_rng(10_000)
    truths = [each[:256, :256] for each in set12(data)]
    truths += [20 + 200 * scenes.unit(scenes.scene(rng, kind)) for kind in scenes.KINDS]

    def row(sigma, factor):
        found = []
        for truth in truths:
            image = ndi.gaussian_filter(truth, sigma) + rng.normal(0, 7**0.5, truth.shape)
            result, warned = deblurred(image, sigma * factor)
            gains = (
                psnr(e, truth) - psnr(image, truth)
                for e in (result, plain_lucy(image, sigma * factor))
            )
            found.append((*gains, warned))
        ours, theirs, warned = np.transpose(found)
        return sigma, factor, ours.mean(), ours.min(), theirs.mean(), int(warned.sum())

    table(
        f"Gain in dB on Set12 and simulated scenes, {len(truths)} in all, with noise of variance 7",
        ["σ", "PSF over the truth", "Mean", "Least", "Richardson-Lucy", "Warned"],
        (row(sigma, factor) for sigma in (1.165, 2.5, 6.0) for factor in (1.0, 1.3, 2.0)),
    )


def optics(data):
    import psfmodels

    def row(na, index, across, along, kind):
        image = nr.Image(np.zeros((41, 101, 101)), spacing=(along, across, across), units="um")
        ours = nr.psf_from_optics(image, na=na, wavelength=520, index=index, kind=kind)
        given = {"z": 41, "nx": 101, "dxy": across, "dz": along, "NA": na}
        given |= dict.fromkeys(("ns", "ni", "ni0"), index)
        if kind == "widefield":
            theirs = psfmodels.make_psf(wvl=0.52, **given)
        else:
            theirs = psfmodels.confocal_psf(ex_wvl=0.495, em_wvl=0.52, **given)
        ratios = np.divide(nr.fwhm(ours), nr.fwhm(theirs, spacing=image.spacing))
        return kind, na, *(f"{each:.3f}" for each in ratios[:2])

    lenses = (
        (1.4, 1.515, 0.04, 0.1),
        (1.2, 1.33, 0.06, 0.15),
        (0.75, 1, 0.15, 0.4),
        (0.3, 1, 0.3, 2),
    )
    rows = (row(*lens, kind) for kind in ("widefield", "confocal") for lens in lenses)
    table("FWHM over that of psfmodels' vectorial model", ["Kind", "NA", "z", "x"], rows)

    bead = load(data, "psf_widefield_bead")
    image = nr.Image(bead["blurred"], spacing=tuple(bead["spacing"]), units="um")
    lens = {"na": float(bead["na"]), "index": float(bead["index"])}
    model = nr.psf_from_optics(image, wavelength=1000 * float(bead["wavelength"]), **lens)
    rows = ("Bead", *nr.fwhm(nr.psf_from_beads(image))), ("Optics", *nr.fwhm(model))
    table("A real widefield bead: FWHM in µm", ["", "z", "y", "x"], rows)


def beads(data):
    def error(seed):
        rng = np.random.default_rng(10_000 + seed)
        sigmas = np.array([rng.uniform(1.2, 3), *[rng.uniform(0.9, 3)] * 2])[seed % 2 :]
        shape = (32, 160, 160)[seed % 2 :]
        places, light = np.ogrid[tuple(map(slice, shape))], np.full(shape, rng.uniform(1, 200))
        peak = np.exp(rng.uniform(np.log(200), np.log(5000)))
        for centre in rng.uniform((11, 4, 4), (21, 156, 156), (rng.integers(4, 16), 3)):
            parts = zip(places, centre[seed % 2 :], sigmas, strict=True)
            light += peak * np.exp(-sum(((p - c) / s) ** 2 for p, c, s in parts) / 2)
        field = 100.0 + rng.poisson(light)
        field.flat[rng.integers(field.size, size=10)] += 5 * peak
        with quietly():
            return 100 * np.abs(nr.fwhm(nr.psf_from_beads(field)) / (2.3548 * sigmas) - 1).max()

    table(
        "40 simulated fields with clumps and hot pixels: error of the worst axis's FWHM, %",
        ["Median", "Largest"],
        [np.quantile([error(seed) for seed in range(40)], (0.5, 1)).tolist()],
    )
    arrays = load(data, "psf_confocal_beads")
    image, field = (
        nr.Image(arrays[n], spacing=tuple(arrays["spacing"]), units="um")
        for n in ("blurred", "beads")
    )
    psf, room = nr.psf_from_beads(field), ((15, 15), (40, 40), (40, 40))
    padded = np.pad(image.data.astype("f4"), room, "symmetric")
    peer = richardson_lucy(padded, psf.data, 20, clip=False)[15:-15, 40:-40, 40:-40]
    results = {
        "As acquired": image.data,
        "deblur": nr.deblur(image, psf),
        "scikit-image, 20 rounds": peer,
    }

    def row(name, result):
        profile = result[8:13, 20:-20].mean((0, 1))
        peaks = find_peaks(profile, prominence=0.05 * np.ptp(profile))[0]
        return (
            name,
            len(peaks),
            float(profile[72:82].min() / min(profile[62:75].max(), profile[79:90].max())),
        )

    header = ["", "Lines", "Dip of the close pair over its lower peak"]
    table("A confocal target of four lines", header, (row(*each) for each in results.items()))


def pet(data):
    arrays = load(data, "nema_pet")
    scan, spacing = arrays["pet"].astype("f4"), tuple(arrays["spacing"])
    places = np.indices(scan.shape).T
    radii = {d: np.linalg.norm((places - c) * spacing, axis=-1).T for d, c in SPHERES.items()}
    plan = ndi.gaussian_filter(scan[55:70].mean(0), 1.5)
    body = ndi.binary_erosion(plan > 0.6 * np.median(plan[40:70, 50:100]), iterations=6)
    level = scan[55:70, body].mean()

    def row(name, result):
        water = result[52:, body] / level
        centres = (
            result[radii[d] < 3].mean() / result[radii[d] < d / 2 - 3].mean()
            for d in (37, 28, 22, 17)
        )
        return name, float(water[:-3].max()), float(water[-3:].max()), float(min(centres))

    results = {
        "As acquired": scan,
        "Gaussian, 5 mm": ndi.gaussian_filter(scan, 2.12 / np.array(spacing)),
    }
    for width in (4, 5, 6):
        results[f"deblur, {width} mm"] = deblurred(scan, width, psf_units="fwhm", spacing=spacing)[
            0
        ]
    header = ["", "Hottest water", "In the last three planes", "Least centre over a sphere's mean"]
    table("The NEMA phantom", header, (row(*each) for each in results.items()))

    labels = sum(d * (radius < d / 2) for d, radius in radii.items())
    with quietly():
        found = nr.measure(scan, labels, spacing=spacing, fwhm=4.0)
    columns = (
        found[name] / found["corrected_mean"][-1]
        for name in ("mean", "corrected_mean", "corrected_error")
    )
    header = ["Sphere, mm", "Mean", "Corrected", "Error"]
    table(
        "Its spheres at 4 mm, over the corrected 37 mm one",
        header,
        zip(found["label"], *columns, strict=True),
    )


def ctf(data):
    arrays = load(data, "ctf_particles")
    given = {name: float(arrays[name]) for name in ("voltage", "cs", "amplitude")}
    fit = nr.fit_ctf(arrays["blurred"], spacing=float(arrays["pixel"]), **given)
    figures = arrays["defocus"].mean() / 1e4, np.mean(fit.defocus), fit.error
    table(
        "17 particles: mean defocus, µm",
        ["Stated", "Fitted", "Error"],
        [[f"{e:.3f}" for e in figures]],
    )


def lucy(data):
    rng, sigmas = np.random.default_rng(0), (2.5, 1.5, 1.5)
    psf = ndi.gaussian_filter(np.pad(np.ones((1, 1, 1), "f4"), [(10,), (7,), (7,)]), sigmas)
    stack = rng.poisson(
        10 + ndi.gaussian_filter((rng.random((64, 256, 256)) < 0.001) * 5e3, sigmas)
    )

    def run(image, rounds):
        return nr.deblur(image, psf, method="richardson_lucy", iterations=rounds, workers=2)

    def row(rounds, image):
        ours = seconds(lambda: run(image, rounds), 3)
        theirs = seconds(lambda: richardson_lucy(image, psf, rounds, clip=False), 2)
        return rounds, ours, theirs, theirs / ours

    rows = (row(rounds, stack.astype("f4")) for rounds in (10, 30))
    table(
        "Richardson-Lucy on 64 × 256², seconds", ["Rounds", "Ours", "scikit-image", "Ratio"], rows
    )

    def memory(times):
        image = np.tile(stack.astype("f4"), (1, times, times))
        tracemalloc.start()
        run(image, 2)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return f"64 × {256 * times}²", round((peak - image.nbytes) / 2**20)

    table("Memory beside the input and the result", ["Stack", "MiB"], map(memory, (1, 2, 4)))


if __name__ == "__main__":
    PARTS = {each.__name__: each for each in (pairs, widths, optics, beads, pet, ctf, lucy)}
    folder, chosen = data_folder(__doc__, list(PARTS))
    for part in chosen:
        PARTS[part](folder)

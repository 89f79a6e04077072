"""The ``fwhm`` and ``fit-ctf`` commands."""

import argparse
import json
from pathlib import Path

from .. import io
from ..deblurring.ctf.fit import NO_RINGS, fit_ctf
from ..deblurring.ctf.thon_rings import SIGNIFICANT
from ..deblurring.psf import width
from ..engine import Scene, quietly
from ..workflow.job import protect
from . import arguments, request
from .arguments import Parser
from .terminal import complain, for_each, say


def fwhm(parser: Parser, options: argparse.Namespace) -> int:
    def measure(source: Path) -> None:
        image, axes = io.read(source), request.axis_numbers(options.axes, source)
        found = width.fwhm(image, axes=axes, spacing=options.spacing)
        spatial = Scene(image, axes).axes
        letters, unit = "".join(image.axes[axis] for axis in spatial), image.units[spatial[-1]]
        channels = found if isinstance(found[0], tuple) else [found]
        for channel, widths in enumerate(channels):
            if options.json:
                named = {"input": str(source), "channel": channel, "axes": letters, "unit": unit}
                say(json.dumps(named | {"fwhm": widths}))
            else:
                name = f"{source}, channel {channel}" if len(channels) > 1 else source
                sizes = ", ".join(f"{a} {w:.4g}" for a, w in zip(letters, widths, strict=True))
                say(f"{name}: FWHM {sizes} {unit or ''}".rstrip())

    return for_each(arguments.expanded(options.sources), measure)


def fit(parser: Parser, options: argparse.Namespace) -> int:
    sources = arguments.expanded(options.sources)
    if options.plot:
        if len(sources) > 1:
            parser.error("--plot is for one input.")
        protect(sources, options.plot)
    given = {name: getattr(options, name) for name in ("voltage", "cs", "amplitude")}
    given = {name: value for name, value in given.items() if value is not None}

    def measure(source: Path) -> None:
        axes = request.axis_numbers(options.axes, source)
        with quietly():
            found = fit_ctf(
                io.read(source), **given, axes=axes, spacing=options.spacing, nodata=options.nodata
            )
        figures = {
            name: getattr(found, name) for name in ("defocus", "angle", "error", "significance")
        }
        say(json.dumps({"input": str(source)} | figures) if options.json else f"{source}: {found}")
        if found.significance < SIGNIFICANT:
            complain(f"{source}: the defocus is a guess. {NO_RINGS}", "warning")
        if options.plot:
            found.plot(options.plot, overwrite=options.overwrite)

    return for_each(sources, measure)

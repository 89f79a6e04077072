"""The commands. Each takes the words after its name, and returns an exit status."""

import argparse
import json
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from .. import io
from ..engine import Scene
from ..noise import Noise, describe, estimate_noise
from ..workflow import cluster
from ..workflow.batch import Outcome, run_batch, table_path
from ..workflow.catalogue import Method
from ..workflow.job import protect, restore_file
from ..workflow.messages import one_line
from ..workflow.parameters import description
from ..workflow.recipe import Recipe, describe_noise, read_document, script_of
from ..workflow.step import steps_of
from ..workflow.values import to_json
from . import arguments
from . import options as method_options
from .arguments import Parser, path
from .terminal import complain, progress_bar, say

_IMAGE = "A TIFF, GeoTIFF, MRC, NIfTI, DICOM, DM3, DM4, EMD, SER, Zarr, PNG or NPY image."


def method(entry: Method, words: list[str]) -> int:
    parser = Parser(entry.name.replace("_", "-"), description(entry.function), "INPUT -o OUTPUT")
    parser.add_argument("source", type=path, metavar="INPUT", help=_IMAGE)
    arguments.add_output(parser)
    method_options.add_parameters(parser, entry)
    arguments.add_geometry(parser)
    arguments.add_run(parser)
    options = parser.parse(words)
    protect(method_options.files_of(options), options.output)
    step, inputs = method_options.step_of(parser, entry, options)
    return _restore(Recipe([step]), inputs, options, entry.title)


def apply(words: list[str]) -> int:
    parser = Parser("apply", "Apply a recipe to one image.", "RECIPE INPUT -o OUTPUT")
    arguments.add_recipe(parser)
    parser.add_argument("source", type=path, metavar="INPUT", help=_IMAGE)
    arguments.add_output(parser)
    arguments.add_inputs(parser)
    arguments.add_run(parser)
    options = parser.parse(words)
    protect([options.recipe], options.output)
    steps = Recipe.load(options.recipe, fixed_noise=options.fixed_noise)
    return _restore(steps, dict(options.inputs), options, "Restoring")


def batch(words: list[str]) -> int:
    parser = Parser(
        "batch",
        "Apply a recipe to many images.\n\nThe run goes on past a bad file, and then exits with 1. "
        "batch.csv in the output folder lists each file's outcome and noise. A rerun skips what "
        "is finished with the same recipe.",
        "RECIPE INPUT... -o FOLDER",
    )
    arguments.add_recipe(parser)
    parser.add_argument(
        "sources", type=path, nargs="+", metavar="INPUT", help="Images, or folders of images."
    )
    parser.add_argument(
        "-o", "--output", type=path, required=True, metavar="FOLDER", help="Where results go."
    )
    parser.add_argument(
        "--format",
        metavar="SUFFIX",
        help="tif, ome.tif, mrc, nii, nii.gz, zarr or npy. Default: each input's own; tif where "
        "that cannot be written, and nii.gz for DICOM.",
    )
    arguments.add_inputs(parser, "{stem} stands for each input's name, {folder} for its folder.")
    arguments.add_run(parser)
    options = parser.parse(words)
    steps = Recipe.load(options.recipe, fixed_noise=options.fixed_noise)

    def report(outcome: Outcome) -> None:
        if outcome.status == "failed":
            complain(outcome.message)
        elif not options.quiet:
            say(f"{outcome.status:7} {outcome.output}" + _in_brackets(outcome.noise))

    with cluster.connected(options.scheduler), progress_bar("Batch", options.quiet) as progress:
        outcomes = run_batch(
            steps,
            arguments.expanded(options.sources),
            options.output,
            inputs=dict(options.inputs),
            suffix=options.format,
            overwrite=options.overwrite,
            workers=options.workers,
            progress=progress,
            on_outcome=report,
        )
    counts = Counter(outcome.status for outcome in outcomes)
    if not options.quiet:
        totals = f"{counts['done']} done, {counts['skipped']} skipped, {counts['failed']} failed"
        say(f"{totals}. See {table_path(options.output)}")
    return int(counts["failed"] > 0)


def recipe(words: list[str]) -> int:
    parser = Parser("recipe", "Print or save the recipe of a restored image.", "RECIPE")
    arguments.add_recipe(parser)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("-o", "--output", type=path, help="Save the recipe in this JSON file.")
    choice.add_argument(
        "--record", action="store_true", help="Print the record: also what each step found."
    )
    choice.add_argument(
        "--python",
        type=path,
        metavar="ORIGINAL",
        help="Print a script that repeats the run exactly on this file.",
    )
    arguments.add_inputs(parser)
    parser.add_argument("--overwrite", action="store_true", help="Replace an existing file.")
    options = parser.parse(words)
    steps = Recipe.load(options.recipe, fixed_noise=options.fixed_noise)
    if options.output:
        protect([options.recipe], options.output)
        steps.save(options.output, overwrite=options.overwrite)
    elif options.python:
        inputs = dict(options.inputs)
        print(script_of(read_document(options.recipe), options.python, inputs=inputs), end="")
    else:
        document = read_document(options.recipe) if options.record else steps.to_dict()
        print(json.dumps(document, indent=2))
    return 0


def noise(words: list[str]) -> int:
    parser = Parser(
        "noise",
        "Measure the noise of an image: its model, level and correlation.\n\n"
        "Each channel is measured alone, and frames are pooled.",
        "INPUT...",
    )
    parser.add_argument("sources", type=path, nargs="+", metavar="INPUT", help=_IMAGE)
    parser.add_argument("--json", action="store_true", help="Print a line of JSON for each answer.")
    method_options.add_noise(parser, "auto")
    arguments.add_geometry(parser, spacing=False)
    options = parser.parse(words)
    model = method_options.noise_of(parser, options) or "auto"
    status = 0
    for source in arguments.expanded(options.sources):
        try:
            for channel, found in _measure(source, model, options):
                if options.json:
                    say(json.dumps({"input": str(source), "channel": channel} | to_json(found)))
                else:
                    name = source if channel is None else f"{source}, channel {channel}"
                    say(f"{name}: {describe(found)}\n  {method_options.as_options(found)}")
        except (OSError, ValueError, TypeError) as error:
            complain(one_line(error, source))
            status = 1
    return status


def _measure(
    source: Path, model: Any, options: argparse.Namespace
) -> Iterator[tuple[int | None, Noise]]:
    image = io.read(source)
    axes = method_options.axis_numbers(options.axes, source)
    axes = image.spatial_axes if axes is None else axes
    nodata = image.nodata if options.nodata is None else options.nodata
    axis = max(image.axes.find("c"), image.axes.find("s"))
    scene = Scene(image, axes)
    if axis < 0 or axis in scene.axes or image.shape[axis] == 1:
        yield None, estimate_noise(image.data, model, axes=axes, nodata=nodata)
        return
    for channel in range(scene.shape[axis]):
        data = image.data[(slice(None),) * axis + (slice(channel, channel + 1),)]
        yield channel, estimate_noise(data, model, axes=axes, nodata=nodata)


def _restore(
    steps: Recipe, inputs: Mapping[str, Path], options: argparse.Namespace, title: str
) -> int:
    with cluster.connected(options.scheduler), progress_bar(title, options.quiet) as progress:
        result = restore_file(
            steps,
            options.source,
            options.output,
            inputs=inputs,
            overwrite=options.overwrite,
            lazy=True if options.scheduler else None,
            workers=options.workers,
            progress=progress,
        )
    if not options.quiet:
        earlier = len(steps_of(result.record)) - len(steps.steps)
        say(f"Wrote {options.output}" + _in_brackets(describe_noise(result.record, earlier)))
    return 0


def _in_brackets(text: str) -> str:
    return f" ({text})" if text else ""

"""The entries of Layers > Filter that need little but a list of methods."""

from collections.abc import Callable

import numpy as np

from ..engine.scene import is_lazy
from .method_widget import MethodWidget, Outcome
from .runner import Report


class DenoiseWidget(MethodWidget):
    methods = ("denoise",)


class AdaptiveFilterWidget(MethodWidget):
    methods = ("lee", "kuan", "wiener", "refined_lee", "sigma_filter", "iterated_lee")


class PostfilterWidget(MethodWidget):
    methods = ("postfilter",)


class DeblurWidget(MethodWidget):
    methods = ("deblur",)


class RemoveSpikesWidget(MethodWidget):
    methods = ("remove_spikes",)

    def follow_up(self) -> Callable[[Outcome, Report], None]:
        return _count_replaced


def _count_replaced(outcome: Outcome, report: Report) -> None:
    before, after = outcome.restoration.image.data, outcome.result.data
    if not is_lazy(before):
        count = np.count_nonzero(np.ma.filled((before < after) | (before > after), False))
        outcome.remarks.append(f"Replaced {count:,} of {before.size:,} pixels.")

"""The entries of Layers > Filter that need nothing but a list of methods."""

from .method_widget import MethodWidget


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

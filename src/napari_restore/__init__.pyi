from .deblurring.deblur import deblur as deblur
from .engine import Cancelled as Cancelled
from .filters.local_statistics import kuan as kuan
from .filters.local_statistics import lee as lee
from .filters.local_statistics import wiener as wiener
from .filters.refined import refined_lee as refined_lee
from .filters.sigma import sigma_filter as sigma_filter
from .filters.speckle import frost as frost
from .filters.speckle import gamma_map as gamma_map
from .filters.spikes import remove_spikes as remove_spikes
from .filters.unser import postfilter as postfilter
from .io import Image as Image
from .io import read as read
from .io import write as write
from .noise import Gaussian as Gaussian
from .noise import Poisson as Poisson
from .noise import Speckle as Speckle
from .noise import estimate_noise as estimate_noise
from .noise import stabilize as stabilize
from .noise import unstabilize as unstabilize
from .workflow.recipe import Recipe as Recipe
from .workflow.resampling import resample as resample

__version__: str

from .io import Image as Image
from .io import read as read
from .io import write as write

__version__: str

"""Type aliases."""

import os
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]
Sparse: TypeAlias = Any  # a scipy.sparse.csr_array; scipy ships no types for it
PathLike: TypeAlias = str | os.PathLike[str]

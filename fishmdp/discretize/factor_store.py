"""Where factors come from: memory, the disk cache, or a fresh computation."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping

import numpy as np

from fishmdp.cache.store import Store
from fishmdp.discretize.quadrature.kernel import Equations, Kernel, join, scattered
from fishmdp.fingerprint.keys import Unkeyable, fingerprint
from fishmdp.mdp.grids import Grids, open_mesh, points_of, shape_of, size_of
from fishmdp.mdp.transitions.sparse import csr
from fishmdp.support.errors import ModelError, warn
from fishmdp.support.limits import limit
from fishmdp.support.types import Array, PathLike, Sparse

Arrays = dict[str, Array]

REVISION = 1  # part of every key: raise it only when a correction changes a factor's numbers
_CHECKED_ROWS = 16
_MEMORY_SHARE = 0.05  # of the memory limit, for factors kept between builds


class FactorStore:
    """Hands out factors by what they depend on; `built` counts those it had to compute."""

    def __init__(self, cache: PathLike | None = None, remember: bool = False) -> None:
        if cache is not None and not isinstance(cache, str | os.PathLike):
            raise ModelError(f"cache is {cache!r}; give the path of a folder, or None")
        self._store = None if cache is None else Store(cache)
        self._memory: dict[str, Arrays] | None = {} if remember else None
        self._bytes = 0  # in `_memory`
        self._warned = False
        self.built = 0

    def fetch(
        self,
        kind: str,
        identity: Callable[[], object],
        make: Callable[[], Arrays],
        accept: Callable[[Arrays], bool] | None = None,
        counted: bool = True,
    ) -> Arrays:
        """Return a factor's arrays; `accept` checks those that were not computed just now.

        What is no part of the matrices is not `counted` in `built`.
        """

        def build() -> Arrays:
            self.built += counted
            return make()

        if self._store is None and self._memory is None:
            return build()
        try:
            key = fingerprint(REVISION, kind, identity())
        except Unkeyable as problem:
            if self._store is not None and counted and not self._warned:
                self._warned = True
                warn(
                    f"a Python function of the model reaches {problem}, which cannot be keyed "
                    "safely, so its factor is built without the cache; pass it as a parameter"
                )
            return build()
        arrays = self._recall(key)
        if arrays is None or (accept is not None and not accept(arrays)):
            arrays = (
                build() if self._store is None else self._store.fetch(kind, key, build, accept)[0]
            )
        self._remember(key, arrays)
        return arrays

    def kernel(self, kind: str, equations: Equations, axes: Grids) -> Kernel:
        """Return the kernel at all points of `axes`; each independent group has its own entry."""
        mesh, shape, groups = open_mesh(axes), shape_of(axes), equations.groups()

        def entry(part: Equations, whole: bool, make: Callable[[], Kernel]) -> Kernel:
            def identity() -> object:
                used = [(n, g if whole or n in part.variables else None) for n, g in axes.items()]
                return part.identity(mesh), used, whole

            def accept(arrays: Arrays) -> bool:
                kernel = unpack(arrays)
                return _agrees(kernel if whole else join([kernel], shape), part, axes)

            check = accept if part.has_functions else None
            return unpack(self.fetch(kind, identity, lambda: pack(make()), check))

        def group(part: Equations) -> Kernel:
            if len(groups) == 1:
                return part.integrate(mesh)
            return entry(part, False, lambda: part.integrate(mesh))

        whole = entry(equations, True, lambda: join([group(part) for part in groups], shape))
        return equations.checked(whole)

    def _recall(self, key: str) -> Arrays | None:
        """Take an entry out of memory, if it is there."""
        arrays = None if self._memory is None else self._memory.pop(key, None)
        self._bytes -= sum(array.nbytes for array in (arrays or {}).values())
        return arrays

    def _remember(self, key: str, arrays: Arrays) -> None:
        """Keep an entry as the newest, and drop the oldest while there is no room."""
        if self._memory is None:
            return
        self._memory[key] = arrays
        self._bytes += sum(array.nbytes for array in arrays.values())
        room = _MEMORY_SHARE * limit("memory")
        while len(self._memory) > 8 and self._bytes > room:  # one model's factors always stay
            self._recall(next(iter(self._memory)))


def pack(kernel: Kernel) -> Arrays:
    """Return a kernel as named arrays."""
    matrices = {"outcomes": kernel.outcomes}
    arrays = {"beyond.shape": np.array(kernel.beyond.shape)}
    if kernel.beyond.nnz:
        matrices["beyond"] = kernel.beyond
    if kernel.error:
        arrays["error"] = np.array([kernel.error])
    if kernel.row_of is not None:
        narrow = kernel.outcomes.shape[0] < 2**31
        arrays["index"] = kernel.row_of.astype(np.int32 if narrow else np.int64)
    for i, part in enumerate(kernel.parts):
        if isinstance(part, int):
            arrays[f"part{i}.shape"] = np.array([part, part])
        else:
            matrices[f"part{i}"] = part
    for name, matrix in matrices.items():
        compact = csr(matrix.data, matrix.indices, matrix.indptr, matrix.shape[1])
        for field in ("data", "indices", "indptr", "shape"):
            arrays[f"{name}.{field}"] = np.asarray(getattr(compact, field))
    return arrays


def unpack(arrays: Mapping[str, Array]) -> Kernel:
    """Return the kernel that `pack` made these arrays from."""

    def matrix(name: str) -> Sparse:
        rows, columns = map(int, arrays[f"{name}.shape"])
        if f"{name}.data" not in arrays:
            return csr(np.zeros(0), np.zeros(0), np.zeros(rows + 1, dtype=np.int32), columns)
        return csr(*(arrays[f"{name}.{field}"] for field in ("data", "indices", "indptr")), columns)  # type: ignore[call-arg,arg-type]

    parts: list[Sparse | int] = []
    while f"{(name := f'part{len(parts)}')}.shape" in arrays:
        parts.append(matrix(name) if f"{name}.data" in arrays else int(arrays[f"{name}.shape"][0]))
    index = arrays["index"].astype(np.intp) if "index" in arrays else None
    error = float(arrays["error"][0]) if "error" in arrays else 0.0
    return Kernel(matrix("outcomes"), matrix("beyond"), index, parts, error)


def _agrees(kernel: Kernel, equations: Equations, axes: Grids) -> bool:
    """Compare a few stored rows with freshly computed ones."""
    chosen = scattered(size_of(axes), _CHECKED_ROWS)
    fresh = equations.kernel(points_of(axes, chosen)).rows(np.arange(len(chosen)))
    return bool(abs(fresh - kernel.rows(chosen)).max() < 1e-9)

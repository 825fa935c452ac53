"""Where factors come from: memory, the disk cache, or a fresh computation."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping

import numpy as np

from fishmdp.cache.store import Store
from fishmdp.discretize.quadrature.kernel import Equations, Kernel, join
from fishmdp.fingerprint.keys import Unkeyable, fingerprint
from fishmdp.mdp.grids import Grids, open_mesh, points_of, shape_of, size_of
from fishmdp.mdp.transitions.sparse import csr
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.scope import Scope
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
        self._last_inputs: dict[str, tuple[str, Array]] = {}
        self._warned = False
        self.built = 0

    def fetch(
        self,
        kind: str,
        identity: Callable[[], object],
        make: Callable[[], Arrays],
        accept: Callable[[Arrays], bool] | None = None,
    ) -> Arrays:
        """Return a factor's arrays; `accept` checks those that were not computed just now."""

        def build() -> Arrays:
            self.built += 1
            return make()

        if self._store is None and self._memory is None:
            return build()
        try:
            key = fingerprint(REVISION, kind, identity())
        except Unkeyable as problem:
            if self._store is not None and not self._warned:
                self._warned = True
                warn(
                    f"a Python function of the model reaches {problem}, which cannot be keyed "
                    "safely, so its factor is built without the cache; pass it as a parameter"
                )
            return build()
        arrays = None if self._memory is None else self._memory.pop(key, None)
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
                return part.identity, used, whole

            def accept(arrays: Arrays) -> bool:
                kernel = unpack(arrays)
                return _agrees(kernel if whole else join([kernel], shape), part, axes)

            check = accept if part.has_functions else None
            return unpack(self.fetch(kind, identity, lambda: pack(make()), check))

        def group(part: Equations) -> Kernel:
            if len(groups) == 1:
                return part.integrate(mesh)
            return entry(part, False, lambda: part.integrate(mesh))

        return entry(equations, True, lambda: join([group(part) for part in groups], shape))

    def inputs(self, scope: Scope, formula: Formula, axes: Grids) -> dict[str, Array]:
        """Return the mesh of `axes`, with those of a formula's inputs that the last build shares.

        From one price to the next, the harvest and the effort behind a reward stay the same.
        """
        mesh = open_mesh(axes)
        if self._memory is None:
            return mesh
        keys = {
            name: fingerprint(scope.identity([defined]), dict(axes))
            for name in formula.names
            if (defined := scope.define.get(name)) is not None
            and scope.variables([defined]) <= axes.keys()
            and not any(part.is_function for part in scope.behind([defined]))
        }
        last = {n: kept for n, kept in self._last_inputs.items() if keys.get(n) == kept[0]}
        fresh = [name for name in keys if name not in last]
        for name, values in zip(
            fresh, scope.compute([scope.define[n] for n in fresh], mesh), strict=True
        ):
            last[name] = keys[name], values
        self._last_inputs = last
        return mesh | {name: values for name, (_, values) in last.items()}

    def _remember(self, key: str, arrays: Arrays) -> None:
        if self._memory is None:
            return
        self._memory[key] = arrays
        sizes = {
            k: sum(array.nbytes for array in kept.values()) for k, kept in self._memory.items()
        }
        room = _MEMORY_SHARE * limit("memory")
        while len(sizes) > 8 and sum(sizes.values()) > room:  # one model's factors always stay
            oldest = next(iter(sizes))
            del sizes[oldest], self._memory[oldest]


def sample(size: int) -> Array:
    """Return the numbers of a few points, scattered so that they fall on no one line of a grid."""
    return (np.arange(1, _CHECKED_ROWS + 1) * 0.6180339887498949 % 1 * size).astype(np.intp)


def pack(kernel: Kernel) -> Arrays:
    """Return a kernel as named arrays."""
    matrices = {"outcomes": kernel.outcomes}
    arrays = {"beyond.shape": np.array(kernel.beyond.shape)}
    if kernel.beyond.nnz:
        matrices["beyond"] = kernel.beyond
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
    return Kernel(matrix("outcomes"), matrix("beyond"), index, parts)


def _agrees(kernel: Kernel, equations: Equations, axes: Grids) -> bool:
    """Compare a few stored rows with freshly computed ones."""
    chosen = sample(size_of(axes))
    fresh = equations.kernel(points_of(axes, chosen)).rows(np.arange(len(chosen)))
    return bool(abs(fresh - kernel.rows(chosen)).max() < 1e-9)

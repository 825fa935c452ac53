"""Where factors come from: memory, the disk cache, or a fresh computation."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Mapping

import numpy as np

from fishmdp.cache.store import Store
from fishmdp.discretize.quadrature.kernel import Equations, Kernel, scattered
from fishmdp.fingerprint.keys import Unkeyable, fingerprint
from fishmdp.mdp.grids import Grids, open_mesh, points_of, shape_of, size_of
from fishmdp.mdp.transitions.product_rows import Part, ProductRows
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
        self._last_rows: dict[str, tuple[list[Arrays], ProductRows]] = {}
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

    def rows(self, kind: str, equations: Equations, axes: Grids) -> ProductRows:
        """Return the rows at all points of `axes`; each independent group has its own entry."""
        mesh, shape = open_mesh(axes), shape_of(axes)

        def is_whole(group: Equations) -> bool:
            return len(group.formulas) == len(equations.formulas)

        def identity(group: Equations) -> object:
            whole = is_whole(group)
            used = [(n, g if whole or n in group.variables else None) for n, g in axes.items()]
            return group.identity(mesh), used, whole

        def entry(group: Equations) -> Arrays:
            def make() -> Arrays:
                kernel = group.integrate(mesh)
                return pack(kernel.flat(shape) if is_whole(group) else kernel)

            def accept(arrays: Arrays) -> bool:
                return _agrees(unpack(arrays), group, axes)

            key = functools.partial(identity, group)
            return self.fetch(kind, key, make, accept if group.has_functions else None)

        groups = []
        for run in equations.runs():
            apart = run.groups()
            # A release kept these together, and its entry serves as it is.
            is_stored = len(apart) > 1 and self._is_stored(kind, functools.partial(identity, run))
            groups += [run] if is_stored else apart
        entries = [entry(group) for group in groups]
        kernels = list(zip(groups, map(unpack, entries), strict=True))
        rows = equations.joined(kernels, shape)
        if self._memory is not None:  # the same rows again bring the stages that they have formed
            before, same = self._last_rows.get(kind, ([], rows))
            is_same = same.shape == shape and list(map(id, before)) == list(map(id, entries))
            self._last_rows[kind] = entries, (rows := same if is_same else rows)
        return rows

    def _is_stored(self, kind: str, identity: Callable[[], object]) -> bool:
        try:
            return self._store is not None and self._store.holds(
                kind, fingerprint(REVISION, kind, identity())
            )
        except Unkeyable:
            return False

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

    index = arrays["index"].astype(np.intp) if "index" in arrays else None
    error = float(arrays["error"][0]) if "error" in arrays else 0.0
    return Kernel(matrix("outcomes"), matrix("beyond"), index, error)


def _agrees(kernel: Kernel, equations: Equations, axes: Grids) -> bool:
    """Compare a few stored rows with freshly computed ones."""
    chosen = scattered(size_of(axes), _CHECKED_ROWS)
    fresh = equations.integrate(points_of(axes, chosen)).flat(chosen.shape)
    stored = ProductRows(shape_of(axes), (), [Part((0,), kernel.outcomes, kernel.row_of)]).take(
        chosen
    )
    ours = fresh.outcomes if fresh.row_of is None else fresh.outcomes[fresh.row_of]
    return bool(abs(ours - kernel.outcomes[stored.parts[0].row_of]).max() < 1e-9)

"""Reading saved solutions."""

from __future__ import annotations

from fishmdp.mdp.grids import Space, size_of
from fishmdp.mdp.solution import SOLUTION_FORMAT, Solution, details_of
from fishmdp.model.loading import from_record
from fishmdp.model.writing import OPAQUE
from fishmdp.support.archive import check_header, read_arrays, reading
from fishmdp.support.types import PathLike


def load_solution(path: PathLike) -> Solution:
    """Read a file that `Solution.save` wrote.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Solution
        Its ``model`` is the one that made it, unless that held Python functions or SciPy
        distributions: the file names those but keeps no code, and ``model`` is then None.
    """
    with reading(path, "a saved solution"):
        arrays = read_arrays(path)
        header = check_header(path, arrays["header"].tobytes(), "solution", SOLUTION_FORMAT)
        states, actions = (
            {name: arrays[f"{kind}_{i}"] for i, name in enumerate(header[f"{kind}s"])}
            for kind in ("state", "action")
        )
        space = Space(states, actions, header["units"], tuple(header["measured"]), header["step"])
        values, policy, gain = arrays["values"], arrays["policy"], arrays.get("gain")
        fits = values.shape[-1] == size_of(states) and policy.size == values.size
        if not fits or not 0 <= policy.min() <= policy.max() < size_of(actions):
            raise ValueError("its arrays do not fit its grids")
        gain = None if gain is None else gain[()]
        bound = float(arrays["error_bound"])
        solution = Solution(space, values, policy, bound, header["iterations"], gain)
        solution.edge_probability = arrays["edge_probability"]
        record = details_of(solution).record = header["model"]
        if record is not None and OPAQUE not in record:
            solution.model = from_record(record)
    return solution

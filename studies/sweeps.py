"""Call a function for many values of its parameters: on a grid, or drawn at random."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from itertools import product
from math import prod
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..errors import ModelError, expect
from ..numerics.arrays import as_count
from .cases import run_cases
from .results import Results

# Every case is listed before the first one runs. This keeps a mistaken grid from filling memory.
_MOST_CASES = 1_000_000
_HIGHEST_SEED = 2**63  # the range of a signed 64-bit integer


class _ScipyDistribution(Protocol):
    def rvs(self, *, random_state: np.random.Generator) -> Any: ...


class _DaskClient(Protocol):
    def get_executor(self) -> Executor: ...


Distribution: TypeAlias = (
    Sequence[float] | _ScipyDistribution | Callable[[np.random.Generator], Any]
)
"""The bounds (low, high) of a uniform one, one of scipy.stats, or a function of a Generator."""


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Sequence[Any]],
    *,
    executor: Executor | _DaskClient | None = None,
) -> Results:
    """Call ``function(**parameters)`` for every combination of the values in a grid.

    A case that raises an exception does not stop the others. Its row has an "error".

    Parameters
    ----------
    function : callable
        It returns a number, which fills the column "value"; a dict of results by column; or a
        `Design`, which fills "decay_rate", "peak_sensitivity", "noise_gain" and "order". A result
        with the name of a parameter, or "error" or "warning", gets the ending "_found".
    grid : dict
        The list of values of each parameter. The last parameter varies fastest.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where the cases run; by default, in local processes. If it is shut down meanwhile, the cases
        that it has not run have an "error".

    Returns
    -------
    Results
        A row for each combination.

    Examples
    --------
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> def growth(reaction):
    ...     rod = pb.ParabolicPDE("rod", 1.0, reaction, left_bc="dirichlet", right_bc="dirichlet")
    ...     return pb.spectrum(pb.CouplingGraph().add(rod), 1).real.item()
    >>> with ThreadPoolExecutor(1) as executor:
    ...     print(pb.sweep(growth, {"reaction": [5, 15]}, executor=executor))
    reaction  value
    5         -4.87
    15        5.13
    """
    try:
        values = {name: _as_list(options) for name, options in grid.items()}
    except (AttributeError, TypeError):
        raise ModelError(
            'The grid must map names to lists of values, as in {"mu": [2, 3]}.'
        ) from None
    count = prod(len(options) for options in values.values()) if values else 0
    as_count(count, "The number of cases", 1, _MOST_CASES)
    cases = [dict(zip(values, case, strict=True)) for case in product(*values.values())]
    return run_cases(function, list(values), cases, executor)


def _as_list(options: Sequence[Any]) -> list[Any]:
    """Return a parameter's values; those of an array as Python's own numbers."""
    return options.tolist() if isinstance(options, np.ndarray) else list(options)


def monte_carlo(
    function: Callable[..., Any],
    distributions: Mapping[str, Distribution],
    cases: int,
    *,
    seed: int,
    executor: Executor | _DaskClient | None = None,
) -> Results:
    """Call ``function(**parameters)`` for parameters that are drawn at random.

    All are drawn before the first case runs, so one seed gives the same cases on any executor.

    Parameters
    ----------
    function : callable
        As for `sweep`.
    distributions : dict
        For each parameter: the bounds (low, high) of a uniform distribution, a frozen distribution
        of scipy.stats, or a function that draws a value from a numpy Generator.
    cases : int
        How many cases to draw.
    seed : int
        The seed of the random numbers.
    executor : concurrent.futures.Executor or distributed.Client, optional
        As for `sweep`.

    Returns
    -------
    Results
        A row for each case.
    """
    expect(distributions, Mapping, "a dict from names to distributions")
    rng = np.random.default_rng(as_count(seed, "seed", 0, _HIGHEST_SEED))
    drawn = []
    for _ in range(as_count(cases, "cases", 1, _MOST_CASES)):
        drawn.append({name: _draw(name, given, rng) for name, given in distributions.items()})
    return run_cases(function, list(distributions), drawn, executor)


def _draw(name: str, distribution: Any, rng: np.random.Generator) -> Any:
    if hasattr(distribution, "rvs"):
        return distribution.rvs(random_state=rng)
    if callable(distribution):
        return distribution(rng)
    if np.shape(distribution) != (2,):
        raise ModelError(
            f"The distribution of '{name}' must be (low, high), scipy's, or a function."
        )
    return rng.uniform(*distribution)

"""The value, the diagonal and the trace of a chain of matrices within a large part."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from ..expressions.chains import Chain, applied, transposed
from ..expressions.expr import ONE, ZERO, Domain, Expr, Weights, constant, gather, on, summed
from ..kernels.matmul import matmul


class TooDeep(Exception):
    """The diagonal of a chain would take a product of matrices at every step."""


def evaluated(chain: Chain, values: Iterator[Any], size: int) -> Any:
    """As a sparse matrix of `size` rows. `values` gives those of its expressions in turn."""
    found = None
    for factor in chain:
        size = size if found is None else found.shape[1]
        if isinstance(factor, Expr):
            diagonal = np.broadcast_to(next(values), size)
            own = scipy.sparse.diags_array(diagonal, format="csr", dtype=float)
        else:
            own = factor.matrix
        found = own if found is None else matmul(found, own)
    return scipy.sparse.eye_array(size, format="csr") if found is None else found


def _varies(factor: Weights | Expr) -> bool:
    return isinstance(factor, Expr) and factor.domain is not None and not factor.is_number


def diagonal(chain: Chain, domain: Domain) -> Expr:
    """That of a chain from a domain to itself, within each part."""
    for k, factor in enumerate(chain):
        if isinstance(factor, Weights) and not factor.source.whole:  # a column times a row
            return applied(chain[: k + 1], ONE) * applied(transposed(chain[k + 1 :]), ONE)
    at = [k for k, factor in enumerate(chain) if isinstance(factor, Weights)]
    inner = range(at[0], at[-1] + 1) if at else range(0)
    is_outer = [
        k not in inner or (isinstance(f, Expr) and not f.domain) for k, f in enumerate(chain)
    ]
    outer = applied(tuple(f for f, out in zip(chain, is_outer, strict=True) if out), ONE)
    chain = tuple(f for f, out in zip(chain, is_outer, strict=True) if not out)
    if not chain or outer is ZERO:
        return outer
    varying = [k for k, factor in enumerate(chain) if _varies(factor)]
    start, end = (varying[0], varying[-1] + 1) if varying else (len(chain) // 2,) * 2
    if any(isinstance(factor, Weights) for factor in chain[start:end]):
        raise TooDeep
    left, right = (of_numbers(side, domain) for side in (chain[:start], transposed(chain[end:])))
    both = left.multiply(right)
    if not varying:
        return outer * constant(np.ravel(both.sum(axis=1)), domain)
    middle = applied(chain[start:end], ONE)
    assert middle.domain
    return outer * gather([(Weights.of(both, domain, middle.domain), middle)] * bool(both.nnz))


def of_numbers(chain: Chain, domain: Domain) -> Any:
    """The value of one that leads into a domain, and whose expressions are all numbers."""
    return evaluated(chain, (f.value for f in chain if isinstance(f, Expr)), domain.count)


def trace(chain: Chain, domain: Domain) -> Expr:
    """For each part. The chain is first turned round, so that it starts with what varies."""
    starts = [k for k, f in enumerate(chain) if isinstance(f, Weights) and not f.target.whole]
    if domain.whole and (k := next(iter(starts), None)) is not None:
        return applied(chain[k:] + chain[:k], ONE)
    for k, factor in enumerate(chain if domain.whole else ()):
        if isinstance(factor, Expr) and factor.domain and _varies(factor):
            chain, domain = chain[k:] + chain[:k], factor.domain
            break
    return summed([on(domain, diagonal(chain, domain))])

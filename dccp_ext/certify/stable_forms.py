"""Restates the common terms whose parts leave SCIP's range although their values do not.

With t a sum of exponentials ``exp(b_i)``, and lse the logarithm of such a sum:

    log(t)      = lse(b)
    t^p         = exp(p lse(b))
    exp(a) / t  = exp(-lse(b - a))      a sigmoid, a softmax, a logit share

And ``a log(a)`` is one function, which has no pole.
"""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from dccp_ext.arrays import Sparse, joined
from dccp_ext.certify.settings import CERTIFY
from dccp_ext.compiler.regraph import as_graph, with_graph
from dccp_ext.kernels.base import Kernel
from dccp_ext.kernels.indefinite import Product, Reciprocal
from dccp_ext.kernels.scalar import Exp, NegEntropy, NegLog, Power
from dccp_ext.kernels.vector import LogSumExp
from dccp_ext.program.program import Program
from dccp_ext.tape.tape import Nodes

Sum = dict[int, float]
"""A weight for each column. The first column is the constant one."""


def in_stable_form(program: Program, check_time: Callable[[], None]) -> Program:
    if not program.has_poles:
        return program
    restater, restated = _Restater(program), {}
    for column in restater.nodes:
        check_time()
        if (other := restater.restated(column)) is not None:
            restated[column] = other
    if not restated:
        return program
    graph, made = as_graph(program), restater.made
    wires = graph.new_wires(len(made))
    terms = iter(graph.new_terms(_matrix([a for _, args in made for a in args], graph.terms)))
    for wire, (kernel, args) in zip(wires, made, strict=True):
        graph.nodes.append(Nodes(kernel, np.array([[next(terms) for _ in args]]), wire[None], 0))
    graph.substitute(np.array(list(restated)), _matrix(list(restated.values()), graph.terms))
    graph.nodes = _by_depth(graph.nodes, graph.terms)
    graph.regroup()
    graph.drop_unused()
    return with_graph(program, graph, np.r_[program.variables])


class _Restater:
    def __init__(self, program: Program) -> None:
        self._program = program
        self.nodes: dict[int, tuple[Kernel, list[int]]] = {
            column: (batch.kernel, terms)
            for batch in program.batches
            for own in [batch.args(np.arange(program.objective)).tolist()]
            for column, terms in enumerate(own, batch.columns.start)
        }
        self.made: list[tuple[Kernel, tuple[Sum, ...]]] = []
        """The new nodes, whose columns follow the program's."""

    def restated(self, column: int) -> Sum | None:
        kernel, terms = self.nodes[column]
        if isinstance(kernel, Product):
            forms = (
                rule(*pair)
                for rule in (self._shares, self._entropy)
                for pair in (terms, terms[::-1])
            )
            return next((each for each in forms if each is not None), None)
        if not isinstance(kernel, NegLog | Reciprocal | Power):
            return None
        if (exponents := self._exponents(terms[0])) is None:
            return None
        if isinstance(kernel, NegLog):
            return _mixed((-1, self._lse(exponents)))
        power, sign = (kernel.exponent, kernel.sign) if isinstance(kernel, Power) else (-1, 1)
        return _mixed((sign, self._node(Exp(), _mixed((power, self._lse(exponents))))))

    def _shares(self, top: int, inverse: int) -> Sum | None:
        """Each part of the numerator is an exponential, perhaps times another factor."""
        bottom, factor = self._sole_argument(inverse, Reciprocal(), Power(-1.0))
        if bottom is None or (exponents := self._exponents(bottom)) is None:
            return None
        numerator, parts = self._sum(top), []
        if len(numerator) * len(exponents) ** 2 > CERTIFY.most_share_work:
            return None
        for column, weight in numerator.items():
            exponent, rest = self._split(column)
            lse = self._lse([_mixed((1, each), (-1, exponent)) for each in exponents])
            share = self._node(Exp(), _mixed((-1, lse)))
            own = self._node(Product(), rest, share) if rest.keys() - {0} else share
            parts.append((factor * weight * (1 if own is not share else rest.get(0, 0)), own))
        return _mixed(*parts)

    def _entropy(self, first: int, second: int) -> Sum | None:
        """``a (c log(r a) + rest)``."""
        a, others = self._sum(first), self._sum(second)
        for column, weight in others.items():
            kernel, terms = self.nodes.get(column, (None, []))
            if not (isinstance(kernel, NegLog) and self._is_extreme(terms[0])):
                continue
            arg = self._sum(terms[0])
            ratios = [a.get(key, 0) / value for key, value in arg.items()]
            if a.keys() == arg.keys() and len(set(ratios)) == 1:
                rest = {key: value for key, value in others.items() if key != column}
                is_constant = not rest.keys() - {0}
                tail = (rest.get(0, 0), a) if is_constant else (1, self._node(Product(), a, rest))
                return _mixed((-weight * ratios[0], self._node(NegEntropy(), arg)), tail)
        return None

    def _split(self, column: int) -> tuple[Sum, Sum]:
        """A column as an exponent, and the factor on that exponential."""
        kernel, terms = self.nodes.get(column, (None, []))
        if isinstance(kernel, Exp):
            return self._sum(terms[0]), {0: 1}
        for own, other in (terms, terms[::-1]) if isinstance(kernel, Product) else ():
            exponent, weight = self._sole_argument(own, Exp())
            if exponent is not None:
                return self._sum(exponent), _mixed((weight, self._sum(other)))
        return {}, {column: 1}

    def _exponents(self, term: int) -> list[Sum] | None:
        """The ``b_i``, if the term is a sum of exponentials that may be out of range."""
        if not self._is_extreme(term):
            return None
        exponents = []
        for column, weight in self._sum(term).items():
            exponent, rest = self._split(column)
            if rest.keys() != {0} or weight * rest[0] <= 0:
                return None
            exponents.append(_mixed((1, exponent), (math.log(weight * rest[0]), {0: 1})))
        return exponents or None

    def _is_extreme(self, term: int) -> bool:
        lower, upper = self._program.facts.lower[term], self._program.facts.upper[term]
        return bool(lower < CERTIFY.nearest_to_pole or upper > CERTIFY.largest_other)

    def _sole_argument(self, term: int, *kernels: Kernel) -> tuple[int | None, float]:
        """If the term is a multiple of one node of these kernels: its argument, and the weight."""
        if len(own := self._sum(term)) == 1:
            [(column, weight)] = own.items()
            if column in self.nodes and self.nodes[column][0] in kernels:
                return self.nodes[column][1][0], weight
        return None, 0.0

    def _sum(self, term: int) -> Sum:
        matrix = self._program.matrix
        span = slice(*matrix.indptr[term : term + 2])
        return dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))

    def _lse(self, exponents: list[Sum]) -> Sum:
        return exponents[0] if len(exponents) == 1 else self._node(LogSumExp(), *exponents)

    def _node(self, kernel: Kernel, *args: Sum) -> Sum:
        self.made.append((kernel, args))
        return {self._program.matrix.shape[1] + len(self.made) - 1: 1.0}


def _mixed(*parts: tuple[float, Sum]) -> Sum:
    result: Sum = defaultdict(float)
    for factor, part in parts:
        for column, weight in part.items():
            result[column] += factor * weight
    return {column: weight for column, weight in result.items() if weight}


def _matrix(sums: list[Sum], like: Sparse) -> Sparse:
    weights = np.array([weight for each in sums for weight in each.values()], dtype=float)
    columns = np.array([column for each in sums for column in each], dtype=np.intp)
    starts = np.cumsum([0, *map(len, sums)])
    return sp.csr_array((weights, columns, starts), (len(sums), like.shape[1]))


def _by_depth(groups: list[Nodes], terms: Sparse) -> list[Nodes]:
    """The same nodes, each one deeper than the deepest that its arguments hold."""
    users = joined([np.repeat(nodes.outputs, nodes.args.shape[1]) for nodes in groups])
    used = terms[joined([nodes.args.ravel() for nodes in groups])].tocoo()
    depths = np.zeros(terms.shape[1], dtype=np.intp)
    depths[users] = 1
    while (depths[used.col] >= depths[users[used.row]]).any():
        np.maximum.at(depths, users[used.row], depths[used.col] + 1)
    return [
        Nodes(nodes.kernel, nodes.args[own], nodes.outputs[own], depth)
        for nodes in groups
        for depth in set(depths[nodes.outputs].tolist())
        for own in [depths[nodes.outputs] == depth]
    ]

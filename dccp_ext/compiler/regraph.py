"""The same program with other nodes: its variables, outputs and constraints keep their order."""

from dataclasses import replace

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.compiler.analysis import analyse, sole_variables
from dccp_ext.compiler.compile import in_levels
from dccp_ext.compiler.graph import Graph
from dccp_ext.program.program import Lineage, Program
from dccp_ext.tape.tape import Nodes


def as_graph(program: Program) -> Graph:
    """Its wires are the program's columns."""
    count = program.matrix.shape[0]
    rows = (np.arange(count) - program.objective) % count
    nodes = [
        Nodes(batch.kernel, batch.args(rows), np.r_[batch.columns], depth)
        for depth, level in enumerate(program.levels, start=1)
        for batch in level.batches
    ]
    return Graph(program.matrix[np.argsort(rows)], count - program.objective, nodes)


def with_graph(program: Program, graph: Graph, variables: Array) -> Program:
    """The graph's roots must be the program's outputs. ``variables`` are their wires in it."""
    matrix, levels = in_levels(graph, variables)
    shift = levels[-1].terms.start - program.objective
    lifted = program.lifted[0], program.lifted[1] + shift
    return replace(
        program,
        matrix=matrix,
        levels=levels,
        objective=program.objective + shift,
        rows=slice(program.rows.start + shift, program.rows.stop + shift),
        cones=[replace(each, terms=each.terms + shift, products=None) for each in program.cones],
        facts=analyse(matrix, levels, program.box, sole_variables(matrix, variables.size), lifted),
        lifted=lifted,
        lineage=Lineage(),
    )

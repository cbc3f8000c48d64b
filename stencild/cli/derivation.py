"""The steps of `stencild derive`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stencild.cli.loading import Loaded, complete_rows
from stencild.cli.messages import say, tally
from stencild.cli.server import Server
from stencild.cli.solving import Solving
from stencild.cli.task import Task
from stencild.io.coordinates import PointTable
from stencild.io.fields import derivatives, vectors_for
from stencild.io.statuses import MISSING, StatusColumn
from stencild.io.table import Column, counted


def derive(
    data: Loaded, targets: PointTable, operators: Sequence[str], solving: Solving, server: Server
) -> list[Column]:
    """The new columns, with a row for each of the targets' rows."""
    located, fields, rows, others = data.located, data.fields, data.rows, None
    vectors_for(fields, operators, located.axes)
    if targets is not located:
        rows = others = complete_rows(targets.table, [targets.points()], "not evaluated")
    stencils = Task(solving, data, targets, operators, others).solve(server)
    known = {
        column: np.nan_to_num(numbers[data.sources]) for column, numbers in data.values.items()
    }
    added = []
    for name, result in derivatives(stencils, operators, located.axes, fields, known).items():
        spread = np.full(targets.table.length, np.nan)
        spread[rows] = result
        added.append(Column(name, spread))
    codes = np.full(targets.table.length, MISSING, dtype=np.uint8)
    codes[rows] = stencils.status
    status = StatusColumn("status", codes)
    say(f"{counted(len(codes), 'row')}: {tally(status.counts())}")
    return [*added, status]

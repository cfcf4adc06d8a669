"""The operation that breaks a run's bounds least, as a mixed-integer program over the referee's own rules.

A bound may be broken only where the policy broke it, no further, and only under the referee's condition for it: a
reservoir ends below its minimum only if nothing leaves it, passes release_max only if it ends full, and leaves a loss
unmet only if it is empty. One yes-or-no column for each such breach switches that condition on.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from simulator.run.elements import WATER
from simulator.run.elements.reservoirs import outlet_lines
from simulator.run.elements.rules import Inputs, gather
from simulator.run.engine import Trace
from simulator.run.settlement import VIOLATIONS

SLACKS = (*VIOLATIONS, "unmet_loss")
ROUNDING = 1e-5  # of a reservoir's size
_EARLIER_FIRST = 1e-2  # by which a run's first breach counts more than its last, so that ties have one answer
_MOST_NODES = 200  # of branch and bound. Stopping early can only make a policy look better


class _Columns(NamedTuple):
    """Each is the matrix that picks these columns from them all, in the case's units."""

    decisions: Any  # by month, then as in a decision's vector, for the water alone
    storage: Any  # by month, then reservoir
    breach: Any  # the amount of each of the policy's breaches
    allowed: Any  # 1 where that breach's condition holds


class _Rows(NamedTuple):
    matrix: Any
    lower: Any
    upper: Any


class LeastViolations:
    def __init__(self, basin: Basin, trace: Trace, run: int, slack: Array) -> None:
        """`slack` is what the policy broke, as [kind in SLACKS, month, reservoir]."""
        self._basin, self._slack, self._months = basin, slack, slack.shape[1]
        self._seen = trace.seen(run)[: self._months]
        self._executed = np.array([each[run] for each in trace.rows[: self._months]])
        self._gained = np.array([now.inflow.array - now.limits.evaporation_base for now in self._seen])
        self._breaches = np.flatnonzero(slack)
        self.size = self._sizes()
        self._most = np.maximum(self._all_that_could_arrive(), self.size)
        self._source = np.concatenate([way.source for way in basin.ways.values()])  # of each amount in a decision
        units = _Columns(
            decisions=np.tile(self.size[self._source], self._months),
            storage=np.tile(self.size, self._months),
            breach=self.size[self._breaches % len(self.size)],
            allowed=np.ones(len(self._breaches)),
        )
        every = sparse.diags_array(np.concatenate(units), format="csr")
        starts = np.cumsum([0, *map(len, units)])
        self._columns = _Columns(
            *(every[start : start + len(unit)] for start, unit in zip(starts, units, strict=False))
        )

    def solve(self) -> Array:
        """Returns what even the best operation breaks, in the shape of `slack`."""
        from scipy.optimize import Bounds, milp  # slow to import, and most studies never need it

        columns, placed = self._columns, gather(self._breaches, self._slack.size) @ self._columns.breach
        below, above, unmet = (placed[cells] for cells in np.arange(self._slack.size).reshape(len(SLACKS), -1))
        rows = [*self._water_rules(below, above, unmet), *self._exogenous()]
        kind, month, _ = np.unravel_index(self._breaches, self._slack.shape)
        weights = (kind < len(VIOLATIONS)) * (1 - _EARLIER_FIRST * month / self._months)
        is_switch = columns.allowed.sum(axis=0) > 0
        found = milp(
            weights @ (columns.breach > 0),
            integrality=is_switch,
            bounds=Bounds(0, np.where(is_switch, 1, np.inf)),
            constraints=[_scaled(each) for each in rows if each.matrix.shape[0]],
            options={"node_limit": _MOST_NODES},
        )
        return self._slack if found.x is None else np.asarray(placed @ found.x).reshape(self._slack.shape)

    def _sizes(self) -> Array:
        basin, rows = self._basin, self._executed
        storage = rows[:, basin.decision_size :][:, : len(basin.reservoirs)]
        handled = storage + rows[:, basin.turbined] + rows[:, basin.spilled]
        amounts = [*handled, self._seen[0].storage.array, *np.abs(self._gained), *self._slack.max(axis=1)]
        return np.asarray(np.maximum(np.max(amounts, axis=0), 1e-9))

    def _all_that_could_arrive(self) -> Array:
        """Returns the most water that could arrive at each reservoir.

        It takes the place of limits that are too large for a switch.
        """
        water = self._seen[0].storage.array @ self._basin.drains_to
        for now, gained in zip(self._seen, np.maximum(self._gained, 0), strict=True):
            rain = np.maximum(-now.limits.evaporation_rate, 0) * np.minimum(
                now.limits.storage_max, 2 * (water + gained)
            )
            water = water + (gained + rain) @ self._basin.drains_to
        return np.asarray(water)

    def _water_rules(self, below: Any, above: Any, unmet: Any) -> Iterator[_Rows]:
        storage, cap = self._columns.storage, 2 * self._most.max()
        for name, effect, constant, lower, upper in self._of_the_referee(unmet):
            if name == "storage":
                yield _Rows(storage - effect, constant, constant)
                yield _Rows(storage + below, lower, np.inf)
                yield _Rows(storage, 0.0, self._full())
            elif name == "release":
                yield _Rows(effect - above, lower, np.minimum(upper, 2 * np.tile(self._most, self._months)))
            elif name == "outlets":
                count, seen = len(self.size), enumerate(self._seen)
                rows = [step * count + outlet_lines(self._basin, now.limits)[0] for step, now in seen]
                yield _Rows(effect - above[np.concatenate(rows)], lower, upper - constant)
            elif name == "reaches":
                yield _Rows(effect, -constant, -constant)
            elif name == "used":
                yield from self._quotas(effect)
            elif name != "energy":
                yield _Rows(effect, lower, np.minimum(upper, cap))

    def _of_the_referee(self, unmet: Any) -> Iterator[tuple[str, Any, Array, Array, Array]]:
        """Yields each of the referee's rules over all months: the name, the matrix and constant of its effect, and
        its bounds.
        """
        basin, inputs, count = self._basin, Inputs(self._basin), len(self.size)
        rules, effects = {}, {}
        for limits in dict.fromkeys(now.limits for now in self._seen):
            rules[limits] = {name: rule for element in WATER for name, rule in element.rules(basin, limits).items()}
            if (physics := limits.water_physics) not in effects:
                effects[physics] = {name: rule.effect(inputs) for name, rule in rules[limits].items()}
        before = sparse.eye_array(count * (self._months + 1), count * self._months, k=-count, format="csr")[:-count]
        given = self._monthly(inputs.decision[: basin.water_size].T) @ self._columns.decisions
        given += (
            self._monthly(inputs.before.T) @ before @ self._columns.storage + self._monthly(inputs.gained.T) @ unmet
        )
        known = self._gained @ inputs.gained
        known[0] += self._seen[0].storage.array @ inputs.before
        for name in rules[self._seen[0].limits]:
            effect = sparse.block_diag([effects[now.limits.water_physics][name] for now in self._seen])
            own = [rules[now.limits][name] for now in self._seen]
            lower = np.concatenate([np.full(len(rule.size), rule.lower, float) for rule in own])
            upper = np.concatenate([np.full(len(rule.size), rule.upper, float) for rule in own])
            yield name, sparse.csr_array(effect @ given), effect @ known.ravel(), lower, upper

    def _quotas(self, monthly_use: Any) -> Iterator[_Rows]:
        """Each quota's year may use what it had under the policy."""
        count = len(self._basin.quotas)
        for quota in range(count):
            year = np.cumsum([now.period == self._basin.quota_periods[quota] for now in self._seen])
            last_months = np.flatnonzero(np.diff(year, append=-1))
            granted = [now.limits.quota_limit[quota] + now.quota_carried.array[quota] for now in self._seen]
            allowance = np.maximum(granted, self._executed[:, quota - count])[last_months]
            allowance[0] -= self._seen[0].quota_used.array[quota]
            use = gather(year - year[0], len(last_months)) @ monthly_use[quota::count]
            yield _Rows(use, -np.inf, np.minimum(allowance, self._most.sum()))

    def _exogenous(self) -> Iterator[_Rows]:
        columns, full, most = self._columns, self._full(), np.tile(self._most, self._months)
        leaving = self._monthly(gather(self._source, len(self.size))) @ columns.decisions
        rounding, losses = np.tile(ROUNDING / 10 * self.size, self._months), np.maximum(-self._gained, 0).ravel()
        # For each kind: the most that a breach may be, what it pins, to which value, and that value's range otherwise.
        # An empty reservoir may lose more than the policy's did, as it need not be fed.
        largest, pinned, value, span = zip(
            (self._slack[0].ravel() + rounding, leaving, 0 * full, 2 * most),
            (self._slack[1].ravel() + rounding, -columns.storage, -full, full),
            (losses, leaving + columns.storage, 0 * full, 3 * most),
            strict=True,
        )
        at = self._breaches
        room, pinned_at, reach = (np.concatenate(each)[at] for each in (largest, value, span))
        yield _Rows(columns.breach - sparse.diags_array(room) @ columns.allowed, -np.inf, 0.0)
        switched = sparse.vstack(pinned, format="csr")[at] + sparse.diags_array(reach) @ columns.allowed
        yield _Rows(switched, -np.inf, pinned_at + reach)

    def _full(self) -> Array:
        return np.asarray(np.minimum([now.limits.storage_max for now in self._seen], self._most).ravel())

    def _monthly(self, matrix: Any) -> Any:
        return sparse.kron(sparse.eye_array(self._months), matrix, format="csr")


def _scaled(rows: _Rows) -> tuple[Any, Array, Array]:
    """So that each row's largest coefficient is 1, and the solver's tolerance is a share of it."""
    largest = abs(rows.matrix).max(axis=1).toarray().ravel()
    unit = np.where(largest > 0, largest, 1.0)
    return sparse.diags_array(1 / unit) @ rows.matrix, rows.lower / unit, rows.upper / unit

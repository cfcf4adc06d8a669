"""Turns the solution of a window's first month into a decision that the simulator accepts."""

import numpy as np

from policies.model.block import Block
from policies.model.dispatch import dispatch
from policies.model.plants import curved_plants, output_planes
from policies.solvers.problem import Answers, Problem
from scenarios.arrays import Array
from simulator.run.decision import Decision, from_vector
from simulator.run.observation import Observation

_HEAD_ROUNDS = 15


def may_run_dry(now: Observation) -> bool:
    """Whether storage can end below its minimum even if nothing is released."""
    limits = now.limits
    kept = now.storage.array + np.minimum(now.inflow.array, 0)
    return limits.evaporates or bool(np.count_nonzero(kept < limits.storage_min))


def execute(
    now: Observation, block: Block, problem: Problem, parameters: Array, guess: Array | None = None
) -> tuple[Decision, Answers]:
    basin, program, before = now.basin, block.program, problem.fallbacks
    answers = problem.solve_afresh(parameters, guess)
    if basin.head_factors and basin.buses:
        answers = _correct_for_head(now, block, problem, parameters.copy(), answers)
    size = basin.decision_size
    decision = from_vector(basin, answers.x[0, :size] * program.unit[:size])
    decision.fallbacks = problem.fallbacks - before
    if block.may_break_bounds or basin.head_factors or decision.fallbacks:
        decision = dispatch(now, decision)
    return decision, answers


def _correct_for_head(now: Observation, block: Block, problem: Problem, parameters: Array, answers: Answers) -> Answers:
    """Plans overrate output below full head. Take the excess off each bus and solve again until it settles."""
    basin, program, plants = now.basin, block.program, curved_plants(now.basin)
    planes = [output_planes(basin, now.limits, plant, len(block.first.rescue) > 0) for plant in plants]
    for _ in range(_HEAD_ROUNDS):
        x = answers.x[0] * program.unit
        turbined, after = x[basin.turbined], x[block.first.storage]
        mean = (now.storage.array + after) / 2
        planned = [(rows @ [turbined[at], mean[at], 1]).min() for at, rows in zip(plants, planes, strict=True)]
        excess = planned - basin.energy(now.limits, turbined, now.storage.array, after)[plants]
        correction = -basin.plant_bus[:, plants] @ excess / program.parameter_unit[-1]
        if np.abs(correction - parameters[-len(correction) :]).max() < 1e-9:
            break
        parameters[-len(correction) :] = correction
        answers = problem.solve(parameters[None], tidy=False)
    return answers

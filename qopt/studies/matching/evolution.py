"""Promising ladders of more parts than can all be tried.

Every order of types gets a population with values that need not be standard, and differential evolution improves all
populations at once. The worse orders drop out round by round. The standard values round the winners are returned.
"""

from itertools import pairwise, product

import numpy as np

from qopt.studies.matching.reflection import REFERENCE
from qopt.studies.matching.stock import IN_SERIES, STARTS, TYPES, WEIGHTS, Load, first_from

_MEMBERS = 48
_ROUNDS = (40, 64), (60, 32), (100, 16)
"""The generations of each round, and the populations that outlive it."""
_SPREAD = 2.5
"""The first members have reactances within e to this power of 50 Ω."""
_NEIGHBOURS = np.arange(-3, 3)
"""The standard values that are tried for each part, counted from the next higher one."""


def promising(load: Load, count: int) -> np.ndarray:
    """(ladders, count - 1) standard parts from the antenna on, to which the last part is still to be added."""
    generator = np.random.default_rng(0)
    orders = np.array([order for order in product(range(len(TYPES)), repeat=count) if _is_distinct(order)])
    typical = np.where(IN_SERIES, REFERENCE, 1 / REFERENCE) / np.abs(load.immittances).mean(axis=0)
    logs = np.log(typical)[orders][:, None] + generator.uniform(-_SPREAD, _SPREAD, (len(orders), _MEMBERS, count))
    for generations, kept in _ROUNDS:
        logs, worst = _evolved(load, orders, logs, generations, generator)
        best = np.argsort(-worst.max(axis=1), kind="stable")[:kept]
        orders, logs, worst = orders[best], logs[best], worst[best]
    winners = np.exp(logs[np.arange(len(orders)), worst.argmax(axis=1)])
    return np.vstack([_near(load, order[:-1], weights[:-1]) for order, weights in zip(orders, winners, strict=True)])


def _is_distinct(order: tuple[int, ...]) -> bool:
    """Neighbours with the same connection can change places, and two of one type act as one."""
    return all(one < other or IN_SERIES[one] != IN_SERIES[other] for one, other in pairwise(order))


def _evolved(
    load: Load, orders: np.ndarray, logs: np.ndarray, generations: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """(orders, members, parts) the logarithms of the weights, and the worst total efficiency of each member."""
    lowest, highest = (np.log(WEIGHTS[ends])[orders][:, None] for ends in (load.starts, STARTS[1:] - 1))
    types, rows = np.repeat(orders, _MEMBERS, axis=0), np.arange(len(orders))[:, None]

    def worst_of(members: np.ndarray) -> np.ndarray:
        totals = load.behind(types, np.exp(members).reshape(types.shape)).total_efficiency
        return totals.min(axis=0).reshape(len(orders), _MEMBERS)

    logs = np.clip(logs, lowest, highest)
    worst = worst_of(logs)
    for _ in range(generations):
        # Each member steps towards one of the best quarter, and along the difference of two others.
        leaders = np.argsort(-worst, axis=1)[:, generator.integers(_MEMBERS // 4, size=_MEMBERS)]
        one, other = generator.permutation(_MEMBERS), generator.permutation(_MEMBERS)
        step = logs[rows, leaders] - logs + logs[:, one] - logs[:, other]
        trial = np.clip(logs + generator.uniform(0.4, 1.0, (*worst.shape, 1)) * step, lowest, highest)
        reached = worst_of(trial)
        logs, worst = np.where((reached > worst)[..., None], trial, logs), np.maximum(reached, worst)
    return logs, worst


def _near(load: Load, order: np.ndarray, weights: np.ndarray) -> np.ndarray:
    choices = [
        np.unique(np.clip(first_from(type_, weight) + _NEIGHBOURS, load.starts[type_], STARTS[type_ + 1] - 1))
        for type_, weight in zip(order, weights, strict=True)
    ]
    return np.stack(np.meshgrid(*choices, indexing="ij"), axis=-1).reshape(-1, len(order))

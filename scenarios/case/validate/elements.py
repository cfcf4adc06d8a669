"""Checks of the basin: each element by its kind, and the river for loops."""

from graphlib import CycleError, TopologicalSorter

from scenarios.case.draft import Draft, repeated
from scenarios.case.elements import KINDS
from scenarios.case.elements.checks import require_bus
from scenarios.case.elements.kind import ElementKind
from scenarios.case.elements.reservoirs import ROUTES


def check_basin(case: Draft) -> None:
    _check_loops(case)
    for table, kind in KINDS.items():
        for element in case.tables(table):
            _check_names(element, kind, case)
            if kind.on_the_grid and "bus" in kind.keys:
                require_bus(element, case)
            kind.check(element, case)
    for table in KINDS:
        for name in repeated(case.element_names(table)):
            case.report(table, f"the name '{name}' is a duplicate. Give each a name of its own.")


def _check_names(element: Draft, kind: ElementKind, case: Draft) -> None:
    """Checks that each name by which the element refers to another exists."""
    for name, key in kind.keys.items():
        if (table := key.declared.refers_to) and element.has(name):
            names = element.names_in(name) if key.container else [element.get(name)]
            element.refer(
                name, KINDS[table].noun, [each for each in names if each is not None], case.element_names(table)
            )


def _check_loops(case: Draft) -> None:
    below: dict[str, set[str]] = {}
    for reservoir in case.tables("reservoirs"):
        below.setdefault(str(reservoir.data.get("name")), set()).update(*map(reservoir.names_in, ROUTES))
    loops = _take_loops(below)
    for city in case.tables("cities"):
        for source in city.names_in("sources"):
            below.setdefault(source, set()).update(city.names_in("returns_to"))
    for key, found in (("flows_to", loops), ("returns_to", _take_loops(below))):
        for loop in found:
            message = (
                f"water runs in a loop: {' -> '.join(loop)}. Let it flow downstream only; a pump is one of [[canals]]."
            )
            case.problems.add(("river", key), message)


def _take_loops(below: dict[str, set[str]]) -> list[list[str]]:
    """Every loop, each opened once found so that the next one shows."""
    loops: list[list[str]] = []
    while True:
        try:
            TopologicalSorter({name: sorted(after) for name, after in below.items()}).prepare()
        except CycleError as error:
            loop = error.args[1][::-1]
            loops.append(loop)
            below[loop[0]].discard(loop[1])
        else:
            return loops

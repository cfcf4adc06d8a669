"""Runs every check that needs no arrays, so that one error lists all of a case's problems."""

from scenarios.case.draft import Draft
from scenarios.case.schema import Case
from scenarios.case.validate.elements import check_basin
from scenarios.case.validate.inflows import check_forecasts, check_inflows
from scenarios.case.validate.rules import check_rules
from scenarios.case.validate.series import check_series
from scenarios.case.validate.values import check_blocks, check_dates


def validate_case(draft: Draft) -> Case:
    """Returns the case, or raises an InputError with the problems of reading and of these checks."""
    for check in (check_blocks, check_dates, check_basin, check_rules, check_inflows, check_series, check_forecasts):
        check(draft)
    draft.problems.raise_any()
    return Case.model_validate(draft.data)

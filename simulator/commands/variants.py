"""A comparison of a case with its named variants."""

from collections.abc import Mapping
from dataclasses import replace

from scenarios.errors import InputError
from scenarios.inflows.diagnostics.series import series_warnings
from scenarios.inflows.paths import Drawn
from scenarios.loading import read_case
from scenarios.variants import AS_IT_IS, Variant, VariantsLike, load_variants, on_the_same_weather
from simulator.commands.sampling import drawn_scenario, sampled
from simulator.errors import log
from simulator.execution.specs import PolicySpec, code_fingerprint
from simulator.files import digest
from simulator.results.study import Variants
from simulator.store.manifest import Manifest
from simulator.store.options import StudyOptions


def compare_variants(source: VariantsLike, specs: list[PolicySpec], options: StudyOptions) -> Variants:
    base, on_inputs, *_ = read_case(options.case, options.overrides)
    said = [*on_inputs, *series_warnings(base)]
    variants, cases, scenarios = [Variant(AS_IT_IS, {}), *load_variants(source, base)], [], []
    for name, overrides, _ in variants:
        here = replace(options, overrides={**(options.overrides or {}), **overrides})
        try:
            case, warnings = read_case(options.case, here.overrides)[:2] if overrides else (base, {})
        except InputError as error:
            raise InputError(*(f"variant '{name}': {problem}" for problem in error.problems)) from None
        if (case.discount, case.units.cost) != (base.discount, base.units.cost):
            raise InputError(
                f"variant '{name}': its costs could not be compared. Leave discount and units as they are."
            )
        for warning in (each for each in (*warnings, *series_warnings(case)) if each not in said):
            log.warning("variant '%s': %s", name, warning)
        cases.append(case)
        scenarios.append(drawn_scenario(name, case, specs, here))
        scenarios[-1].entry.values = {"variant": name}
    shared = on_the_same_weather(cases, [each.paths for each in scenarios if isinstance(each.paths, Drawn)])
    scenarios = [replace(each, paths=paths or each.paths) for each, paths in zip(scenarios, shared, strict=True)]
    identity = {"vary": [("variant", [each.name for each in variants])], "years": options.years, "seed": options.seed}
    identity |= {"events": [digest(case.to_data()) for case in cases], "cut_back": options.cut_back}
    identity |= {"processes": list(map(code_fingerprint, options.processes))}
    manifest = Manifest.new(study="variants", case=base.to_data(), **identity)
    for scenario, variant, paths in zip(scenarios, variants, shared, strict=True):
        scenario.entry.capital_cost, scenario.entry.same_weather = variant.capital_cost, paths is not None
    file = "FILE" if isinstance(source, Mapping) else source
    with sampled(manifest, specs, scenarios, options, verb="compare", variants=file) as stored:
        return Variants(stored, report=True)

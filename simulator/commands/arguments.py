"""What the arguments mean that several commands take. `help()` and the command line both show these words."""

from scenarios.docstrings import with_arguments

_POLICY = (
    "long-run, nsddp, deterministic, myopic, foresight, rule-curve or exact, with options as in nsddp:near=2; "
    "a trained policy's file; or your own class, as rules.py:Hedging."
)
MEANINGS = {
    "case": "A case file or its folder, or the bundled yellow-river or yellow-river-tables. In Python also a Case or "
    "its data.",
    "policy": f"{_POLICY} In Python also a Policy.",
    "policies": f"Each is {_POLICY} In Python also a Policy, and a dict gives them labels.",
    "overrides": "Values that replace the case's, by dotted key, as in quotas.basin.limit=6500.",
    "runs": "Number of inflow paths: 200, or with `until` at most 100,000.",
    "years": "Length of each path in years.",
    "seed": "The same seed gives the same paths.",
    "until": "Add runs until every paired interval is this narrow, as a share of the mean cost, such as 0.05%.",
    "baseline": "The policy that the others are measured against. By default the first.",
    "show": "Figures for the first screen and the report, by name, as in users.town.delivered_share.",
    "failure_threshold": "A month fails when more than this share of the demand is missing. By default any load, or "
    "10% of the water, or more under a tight quota.",
    "processes": "SimPy generators that each get the Run, and can change it while it goes on.",
    "cut_back": "Cut an impossible decision back and log it, instead of stopping.",
    "out": "Keep the study in this folder, with report.html. The same command resumes or extends it.",
    "keep_ledger": "Without `out`: whether to keep every month in a temporary folder, for the ledger and the report.",
    "jobs": "Number of local processes. By default one for each core, unless a study is over in seconds.",
    "cluster": "Run on the Dask scheduler at this address. In Python also a Dask client.",
    "progress": "Show on standard error how far the work has come.",
}

command = with_arguments(MEANINGS)

"""What happens on the grid within a step, where units are in or out and load, wind and sun have their hours.

This is probabilistic production costing (Baleriaux, 1967; Booth, 1972). A unit's share in service is its chance of
working at any hour. For a short repair that is one less its rate, and for a long one it is what the run has drawn.
Each figure is an expectation over those chances and the step's hours, so it adds no noise to that of the draws.

All sizes are amounts for the whole step: a capacity is what it would make if it ran throughout.
"""

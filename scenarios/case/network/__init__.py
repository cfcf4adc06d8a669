"""How water and energy can move, and the limits of one month."""

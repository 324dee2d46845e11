"""Expected values with no random numbers, for a model whose states are finite.

A blueprint becomes `rules`, which `folding` applies to one state at a time to give a `chain`.
`tunnels` adds the time since events, and `march` moves the cohort's shares through the years.
"""

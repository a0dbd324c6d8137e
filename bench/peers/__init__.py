"""The same problems at full size, on other people's solvers.

Nothing here imports the rest of atcfast: the bench times these, and the tests trust them, because they
share no code with it. They take PYPOWER-style dicts and work in per unit on the case's own rows.
"""

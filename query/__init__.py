"""Private. One short module a problem, over shared samples, solvers and bounds."""

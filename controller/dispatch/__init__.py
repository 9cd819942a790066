"""Who supplies the load at one instant: the ICR solvers and the baselines."""

# What ./dvc.yaml builds. pipeline/paper/params.yaml sets these two for `make paper`.
scale: quick
root: .

# Where the work runs. Neither changes a number, so neither makes a stage run again.
n_jobs: -1 # processes; -1 is all cores
scheduler: null # a Dask scheduler's address, such as tcp://127.0.0.1:8786

seed: 0

# The solver of the paper's experiments: pointwise, process and placebo. With cvxpy, the quick scale
# takes hours and the paper's weeks. The stage simulate@solvers checks that the two agree.
solver: simplex

# The notebooks' parameters. STAR is analysed at the paper's size at both scales.
star_analysis:
  reps: 999
  quantiles: [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95]
  draw_solver: simplex # or cvxpy, which takes hours; the estimates always come from cvxpy

quick:
  pointwise: { sims: 10, reps: 299 }
  process: { sims: 10, reps: 199 }
  placebo: { sims: 20, reps: 299 }
  solvers: { sims: 2, reps: 39 }
  discrepancies: { sims: 10, reps: 299, process_reps: 199 }
  tails: { sims: 10, reps: 199, star_reps: 199 }
  two_way: { sims: 6, reps: 199 }
  small_samples: { sims: 6, reps: 199 }
  short_panels: { sims: 6, reps: 99 }
  real_data: { sims: 2, reps: 199 }

paper:
  pointwise: { sims: 2000, reps: 299 }
  process: { sims: 1000, reps: 199 }
  placebo: { sims: 1000, reps: 299 }
  solvers: { sims: 4, reps: 99 }
  discrepancies: { sims: 1000, reps: 299, process_reps: 199 }
  tails: { sims: 1000, reps: 199, star_reps: 999 }
  two_way: { sims: 1000, reps: 199 }
  small_samples: { sims: 1000, reps: 199 }
  short_panels: { sims: 400, reps: 99 }
  real_data: { sims: 180, reps: 199 }

# Vehicle scheduling with every oracle call solved as a MILP on HiGHS.
seed_everything: 0
problem: vsp
model:
  oracle:
    name: vsp-highs
    time_limit: 60  # seconds a solve; answers not proven optimal by then are counted
  regularizer:
    name: perturbation
    samples: 4  # fewer than usual, since a MILP is slow
  inner_epochs: 10
data:
  train: 24
  val: 20
  test: 40
  batch_size: 8
trainer:
  max_epochs: 4

# The two-stage spanning tree on small generated grids.
seed_everything: 0
problem:
  name: spanning-tree
  side: 10
  scenarios: 20
data:
  train: 40
  val: 20
  test: 40
trainer:
  max_epochs: 10

# A knapsack with uncertain values. Add --data.path knapsack.npz for the energy benchmark.
seed_everything: 0
problem:
  name: knapsack
  capacity: 60
model:
  oracle: knapsack-table  # or knapsack-highs
  encoder: linear
  inner_epochs: 4
data:
  batch_size: 32
trainer:
  max_epochs: 40

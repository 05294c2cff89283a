# Vehicle scheduling with a graph neural network, on instances of mixed sizes.
seed_everything: 0
problem:
  name: vsp
  tasks: [15, 25]
model:
  encoder:
    name: gnn
    hidden: 16
    layers: 2
data:
  train: 100
  val: 40
  test: 40
trainer:
  max_epochs: 10

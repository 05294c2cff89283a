# The two-stage spanning tree on your own edge table. The sample is made up.
seed_everything: 0
problem: spanning-tree
data:
  path: samples/spanning-tree-edges/edges.csv
  tables:
    probabilities: samples/spanning-tree-edges/probabilities.csv  # optional
trainer:
  max_epochs: 10

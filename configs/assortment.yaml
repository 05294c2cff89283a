# Contextual assortment on a generated catalogue of ten products.
seed_everything: 0
problem:
  name: assortment
  products: 10
  capacity: 3
model:
  encoder: bilinear
data:
  train: 100
  val: 100
  test: 1000
trainer:
  max_epochs: 30

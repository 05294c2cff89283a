# Contextual assortment on your own product and customer tables. The sample is made up.
seed_everything: 0
problem:
  name: assortment
  capacity: 3
model:
  encoder: choice
  inner_epochs: 10
data:
  path: samples/assortment-customers/customers.csv
  tables:
    products: samples/assortment-customers/products.csv
  batch_size: 100
trainer:
  max_epochs: 15

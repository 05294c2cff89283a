# The best first stage of a two-stage program in SMPS files. The sample is made up.
seed_everything: 0
problem:
  name: smps
  max_scenarios: 2000  # more are sampled
  saa_seconds: 60  # for the extensive form, a rival in `test`
data:
  path: samples/smps/depots.cor  # the .tim and .sto files lie beside it
trainer:
  max_epochs: 5

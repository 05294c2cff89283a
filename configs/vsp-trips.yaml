# Vehicle scheduling on your own trips table. The sample is a made-up bus network.
seed_everything: 0
problem:
  name: vsp
  vehicle_cost: 1000
  delay_cost: 2  # a minute
  turnaround: 15  # minutes between a vehicle's trips
  warm_up_days: 14  # these only feed the features
data:
  path: samples/vsp-trips/trips.csv
  tables:
    empty_runs: samples/vsp-trips/empty_runs.csv  # optional
  split: [0.6, 0.75]  # where validation and test begin
trainer:
  max_epochs: 5

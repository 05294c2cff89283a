# Vehicle blocks for a GTFS feed. The sample feed and its delays are made up.
seed_everything: 0
problem:
  name: vsp
  turnaround: 5  # minutes between a vehicle's trips
  empty_run_speed: 20  # km/h along the straight line
  empty_run_cost: 1  # a minute
data:
  path: samples/vsp-gtfs/feed  # a folder or a zip
  tables:
    delays: samples/vsp-gtfs/delays.csv  # date, trip_id, delay
trainer:
  max_epochs: 5

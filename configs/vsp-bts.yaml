# Aircraft routing on US on-time flight records. Needs --data.path FILE, with one carrier's flights.
seed_everything: 0
problem:
  name: vsp
  turnaround: 15
  multi_leg: true  # a flight number covers several legs
  saa_seconds: 2
data:
  format:
    time_format: hhmm
    columns:
      day: [year, month, dayOfMonth]
      trip: flightNum
      departure: crsDepTime
      arrival: crsArrTime
      delay: arrDelay
      vehicle: tailNum
trainer:
  max_epochs: 5

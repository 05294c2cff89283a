# Aircraft routing on US on-time flight records. Needs --data.path FILE.
seed_everything: 0
problem:
  name: vsp
  turnaround: 15
  multi_leg: true  # a flight number covers several legs
  duplicates: first  # of two records that clash
  saa_seconds: 2
data:
  # filter: {fleet: F9}  # one carrier of a national file
  format:
    time_format: hhmm
    date_format: "%m/%d/%Y"
    aliases:  # the headers of the monthly zips, of selected fields, and of the Data Expo
      day: [FlightDate, FL_DATE, [Year, Month, DayofMonth]]
      trip: [Flight_Number_Reporting_Airline, OP_CARRIER_FL_NUM, FlightNum, FL_NUM]
      destination: [Dest]
      departure: [CRSDepTime]
      arrival: [CRSArrTime]
      scheduled_minutes: [CRSElapsedTime]
      fleet: [Reporting_Airline, OP_UNIQUE_CARRIER, UniqueCarrier, OP_CARRIER, Carrier]
      delay: [ArrDelay]
      vehicle: [Tail_Number, TAIL_NUM]
trainer:
  max_epochs: 5

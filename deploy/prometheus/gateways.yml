# Each gateway's `listen` address. The labels are yours to choose, and go on every series and alert.
- targets: ["127.0.0.1:9464"]
  labels:
    line: example

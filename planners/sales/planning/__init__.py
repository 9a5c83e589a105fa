"""`prmdp plan`: a standing rule for stationary demand, from a robust solve on tables."""

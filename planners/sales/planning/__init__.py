"""`prmdp plan`: a fixed ordering rule for stationary demand, from a tabular robust MDP."""

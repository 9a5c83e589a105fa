"""`prmdp order`: today's order, computed exactly if that is quick, or else by simulation."""

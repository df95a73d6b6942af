"""What is made from results: plots, the report, and the paper's figures."""

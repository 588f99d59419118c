"""What only the replication needs: the experiments, their scorecard and their exhibits."""

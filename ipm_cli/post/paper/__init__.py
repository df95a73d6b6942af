"""The experiments of Kusch, Alldredge and Frank, with each of their claims put to a test."""

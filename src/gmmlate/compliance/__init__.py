"""Compliance types: who they are, and the weight that an estimate or a policy gives each."""

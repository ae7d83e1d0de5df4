# Five leniency groups in place of seven.
name: five_groups
patent:
  groups: 5

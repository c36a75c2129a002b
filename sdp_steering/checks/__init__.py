"""The verbs. Each runs methods on a Problem and hands what they return to the judge."""

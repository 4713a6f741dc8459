"""One search on one study: from its trials to the next point, and on to the objective."""

"""From a pandapower network to a site."""

"""The Grafana dashboards, as code. `infra/generate.py` writes them out for provisioning."""

from pvsentry.grafana.api import push

__all__ = ["push"]

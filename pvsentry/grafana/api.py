"""Pushing the data source and the dashboards to a running Grafana."""

from collections.abc import Callable
from typing import Any

from pvsentry.config import Config
from pvsentry.config.sinks import InfluxSettings
from pvsentry.errors import PvsentryError, UsageError
from pvsentry.grafana.dashboards import dashboards
from pvsentry.grafana.panels import DATASOURCE

_FOLDER = "pvsentry"


def push(config: Config) -> None:
    """Replace the dashboards. A data source that exists is kept, since an operator may have adjusted it."""
    url, token = config.grafana.url, config.grafana.token
    if not url:
        return
    try:
        from grafana_client import GrafanaApi
        from grafana_client.client import GrafanaException
    except ImportError:
        raise UsageError("pushing to Grafana needs the `grafana` extra: pip install grafana-client") from None
    # The client joins the path and "api" with nothing between them.
    grafana = GrafanaApi.from_url(url.rstrip("/") + "/", token.reveal() if token else None, timeout=20)
    try:
        _push(grafana, config.influx)
    except GrafanaException as error:
        raise PvsentryError(f"Grafana at {url} {_explained(error, config)}") from None
    except OSError:
        raise PvsentryError(f"cannot reach Grafana at {url}; check the address and its certificate") from None


def _push(grafana: Any, influx: InfluxSettings) -> None:
    if not _exists(grafana.datasource.get_datasource_by_uid, DATASOURCE["uid"]):
        if not influx.url:
            raise UsageError("Grafana needs a data source: give InfluxDB's address with --influx-url")
        grafana.datasource.create_datasource(datasource(influx))
    # Asking for a folder that is absent gives some roles 403, so look in the list.
    if _FOLDER not in [folder["uid"] for folder in grafana.folder.get_all_folders()]:
        grafana.folder.create_folder("pvsentry", uid=_FOLDER)
    for dashboard in dashboards():
        grafana.dashboard.update_dashboard({"dashboard": dashboard, "folderUid": _FOLDER, "overwrite": True})


def _exists(get: Callable[[str], Any], uid: str) -> bool:
    from grafana_client.client import GrafanaException

    try:
        found = get(uid)
    except GrafanaException as error:
        if error.status_code == 404:
            return False
        raise
    if not isinstance(found, dict):
        raise GrafanaException(200, None, "with a page and not with its API; is a login proxy in the way?")
    return True


def _explained(error: Any, config: Config) -> str:
    if not error.status_code:
        return "did not answer"
    if error.status_code in (401, 403):
        return f"answered {error.status_code}; set PVSENTRY_GRAFANA_TOKEN to a token with the Admin role"
    message = str(error.message)
    for secret in (config.grafana.token, config.influx.token, config.influx.password):
        message = message.replace(secret.reveal(), "<secret>") if secret else message
    return f"answered {message[:300]}"


def datasource(influx: InfluxSettings) -> dict[str, Any]:
    """An InfluxQL data source, which InfluxDB 1.x, 2.x and 3 all serve."""
    options = {"version": "InfluxQL", "dbName": influx.database, "httpMode": "POST"}
    source: dict[str, Any] = {**DATASOURCE, "name": "pvsentry", "access": "proxy", "url": influx.url}
    if influx.token:
        options["httpHeaderName1"] = "Authorization"
        source["secureJsonData"] = {"httpHeaderValue1": f"Token {influx.token.reveal()}"}
    elif influx.password:
        source |= {"basicAuth": True, "basicAuthUser": influx.username}
        source["secureJsonData"] = {"basicAuthPassword": influx.password.reveal()}
    return source | {"jsonData": options}

"""The image and the compose file: linted, and their commands run outside a container."""

import json
import re
import subprocess
import sys
from pathlib import Path

import yaml

from support.broker import fetch
from support.floor import two_presses
from support.installation import DEPLOY, Installation
from support.programs import need
from support.prometheus import answer

FOLDER = DEPLOY / "container"
COMPOSE = yaml.safe_load((FOLDER / "compose.yaml").read_text())
DOCKERFILE = (FOLDER / "Dockerfile").read_text()
SERVICES = COMPOSE["services"]


def mounts(service):
    """The files and folders of the host that a service is given, by their place in its container."""
    found = {}
    for secret in service.get("secrets", ()):
        named = {"source": secret, "target": f"/run/secrets/{secret}"} if isinstance(secret, str) else secret
        found[named["target"]] = Path(COMPOSE["secrets"][named["source"]]["file"])
    volumes = (volume.split(":") for volume in service["volumes"])
    return found | {target: Path(source) for source, target, *_ in volumes if source not in COMPOSE["volumes"]}


def test_the_files_pass_their_linters():
    subprocess.run([need("hadolint"), FOLDER / "Dockerfile"], check=True)
    schema = ["--builtin-schema", "vendor.compose-spec"]
    subprocess.run([need("check-jsonschema"), *schema, FOLDER / "compose.yaml"], check=True)


def test_nothing_is_open_by_default():
    assert re.findall(r"^USER (\d+)", DOCKERFILE, re.MULTILINE) == ["10001"]
    for service in SERVICES.values():
        assert all("127.0.0.1" in port for port in service.get("ports", ()))
        for name, value in service.get("environment", {}).items():
            assert "PASSWORD" not in name or mounts(service)[value].parts[0] == "secrets"


def test_grafana_is_given_its_dashboards_and_their_source():
    given, provisioning = mounts(SERVICES["grafana"]), DEPLOY / "grafana/provisioning"
    assert (FOLDER / given["/etc/grafana/provisioning"]).resolve() == provisioning.resolve()
    [provider] = yaml.safe_load((provisioning / "dashboards/greenshift.yaml").read_text())["providers"]
    home = Path(SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert (FOLDER / given[provider["options"]["path"]] / home.relative_to(provider["options"]["path"])).is_file()
    [source] = yaml.safe_load((provisioning / "datasources/prometheus.yaml").read_text())["datasources"]
    assert source["url"] == "http://prometheus:9090" and "0.0.0.0:9090" in " ".join(SERVICES["prometheus"]["command"])


def test_the_stack_plans_repairs_and_is_scraped(tmp_path):
    with Installation(tmp_path, "A") as site:
        config = (DEPLOY / "greenshift.toml").read_text() + "[daemon]\nmin_stop_seconds = 0\n[planner]\nseconds = 0.1\n"
        site.put("/var/plant/greenshift.toml", config)
        site.put("/var/plant/problem.json", json.dumps(two_presses(start=None)))
        programs = {name: start(site, name) for name in ("prometheus", "mosquitto", "daemon", "planner")}

        press = site.client("A")
        assert press.next("machines/A/dispatch")["jobs"]
        press.publish("machines/A/status", {"state": "down", "minutes": 600})
        assert press.next("machines/A/dispatch", lambda sent: sent["down"])["jobs"] == []

        programs["prometheus"].until(lambda: answer(site.ports[9090], "sum(greenshift_broker_connected) == 2"))
        assert "GreenshiftDaemonDown" in fetch(site.ports[9090], "/api/v1/rules")[1]
        for name in ("daemon", "planner"):
            _, _, *check = SERVICES[name]["healthcheck"]["test"]
            env = {"GREENSHIFT_METRICS": site.local(SERVICES[name]["environment"]["GREENSHIFT_METRICS"])}
            subprocess.run([sys.executable, *check], env=env, check=True)


def start(site, name):
    service, env = SERVICES[name], {}
    for target, source in mounts(service).items():
        made_here = {"secrets": site.root, "plant": site.root / "var"}
        source = made_here.get(source.parts[0], FOLDER) / source
        for path in [source] if source.is_file() else source.iterdir():
            site.put(str(target / path.relative_to(source)), path.read_text().replace(": 15s", ": 1s"))
    for folder in [*service["tmpfs"], *(volume.split(":")[1] for volume in service["volumes"] if volume[0] != ".")]:
        Path(site.local(folder + "/")).mkdir(parents=True, exist_ok=True)
    program = service.get("entrypoint", [name])
    if "build" in service:
        program = json.loads(re.findall(r"^ENTRYPOINT (.*)", DOCKERFILE, re.MULTILINE)[0])
        env = dict(re.findall(r"^ +(\w+)=(\S+)", DOCKERFILE, re.MULTILINE))
    command = [*program, *service["command"]]
    if name == "mosquitto":
        command[-1] = command[-1].replace("exec mosquitto", f"exec {need('mosquitto')}")
    return site.start_shipped(name, command, env | service.get("environment", {}), 1883 * (name == "mosquitto"))

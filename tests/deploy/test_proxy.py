"""The board behind nginx, with the shipped configuration and the board's certificate."""

import gzip
import json
import ssl
from contextlib import closing
from http.client import HTTPSConnection

from support.daemon import Served, plan_message
from support.installation import DEPLOY, Installation
from support.users import WebClient, add_user

TEMPORARY = "".join(f"{kind}_temp_path /var/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
MAIN = f"""
daemon off; master_process off; pid /var/nginx.pid; events {{}}
http {{ access_log /var/access.log; {TEMPORARY} include /etc/nginx/conf.d/*.conf; }}
"""


def test_a_planner_logs_in_and_commands_over_tls(broker, client, tmp_path):
    client.publish("plan", plan_message(), retain=True)
    daemon = Served(broker, tmp_path / "state", "--trusted-proxy", "127.0.0.1").ready()
    add_user(daemon.state, "pia")
    with Installation(tmp_path / "site") as site:
        site.ports[9464] = daemon.port
        for kind in ("crt", "key"):
            site.put(f"/etc/nginx/greenshift/board.{kind}", (site.secrets / f"board.{kind}").read_text())
        shipped = (DEPLOY / "nginx/greenshift.conf").read_text()
        assert shipped.count("listen") == shipped.count("listen 443 ") == 1
        site.put("/etc/nginx/conf.d/greenshift.conf", shipped.replace("listen 443 ", "listen 127.0.0.1:443 "))
        site.start("nginx", ["nginx", "-e", "stderr", "-c", site.put("/etc/nginx/nginx.conf", MAIN)], port=443)

        headers = {"Referer": f"https://127.0.0.1:{site.ports[443]}/", "X-Forwarded-For": "192.0.2.1"}
        tls = ssl.create_default_context(cafile=site.secrets / "ca.crt")
        web = WebClient(site.ports[443], headers, tls)
        assert web.get("/board.json").refusal == (401, "no_login")
        assert "; Secure" in web.try_login("pia").headers["Set-Cookie"]
        assert "logged in user=pia address=127.0.0.1" in daemon.program.log
        assert web.log_in("pia").post("/commands", {"move": "a2", "to": "B"}).json["notice"]["machine"] == "B"
        assert [web.get(path).status for path in ("/", "/metrics", "//metrics", "/healthz")] == [200, 404, 404, 404]
        with closing(HTTPSConnection("127.0.0.1", site.ports[443], context=tls)) as connection:
            connection.request("GET", "/board.json", headers=web.headers | {"Accept-Encoding": "gzip"})
            assert json.loads(gzip.decompress(connection.getresponse().read()))["view"]["fixed"] == ["a2"]
        web.headers["Referer"] = "https://example.com/"
        assert web.post("/commands", {"free": "a2"}).refusal == (403, "csrf")
        log = (site.root / "var/access.log").read_text()
        assert "POST /commands" in log and "board.json" not in log

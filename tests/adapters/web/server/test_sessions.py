"""Logging in to a real daemon."""

import pytest

from greenshift.adapters.ops.http import is_local
from support.daemon import Served, plan_message
from support.programs import in_process
from support.users import PASSWORD, WebClient, add_user

NOBODY = {"user": None, "role": None, "machines": [], "csrf": None, "login": True}
MOVE = {"move": "a2", "to": "B"}
PROBES = ("/metrics", "/healthz", "/readyz")


def user_of(web):
    return web.get("/session").json["user"]


def test_the_board_is_read_only_until_a_user_is_added(broker, client, tmp_path):
    client.publish("plan", plan_message(), retain=True)
    daemon = Served(broker, tmp_path / "state").ready()
    web = WebClient(daemon.port)
    assert [web.get(path).status for path in ("/", "/press", "/board.json", *PROBES)] == [200] * 6
    assert (web.get("/nothing").status, web.get("/nothing").text) == (404, "not found\n")
    assert web.request("HEAD", "/healthz").headers["Content-Length"] == "3"
    assert web.get("/session").json == NOBODY | {"login": False}
    assert "greenshift users add" in web.get("/login").text and "Cookie" not in web.headers
    for path in ("/commands", "/preview"):
        for body in (MOVE, b"{", b" " * 70_000):
            assert web.post(path, body).refusal == (401, "no_login")

    add_user(daemon.state, "pia")
    assert web.post("/commands", MOVE).refusal == (401, "no_login")
    assert web.log_in("pia").post("/commands", MOVE).status == 200

    (daemon.state / "users.json").write_text("{")
    assert web.post("/commands", MOVE).refusal == (401, "no_login") and web.get("/").status == 200
    assert daemon.program.log.count("nobody can log in to the board") == 1


def test_a_login_lasts_until_the_logout(daemon):
    web = WebClient(daemon.port)
    assert web.get("/session").json == NOBODY
    session = web.log_in("ana").get("/session").json
    assert session == {"user": "ana", "role": "operator", "machines": ["A"], "csrf": session["csrf"], "login": True}
    assert web.request("POST", "/logout", headers={"X-CSRFToken": ""}).refusal == (403, "csrf")
    assert user_of(web) == "ana"
    assert web.post("/logout").json == NOBODY and user_of(web) is None


def test_a_logout_ends_that_session_alone_also_for_a_copy_of_its_cookie_after_a_restart(own_daemon):
    with own_daemon() as daemon:
        web, other = (WebClient(daemon.port).log_in("pia") for _ in range(2))
        copy = WebClient(daemon.port, web.headers)
        assert user_of(copy) == "pia" and web.post("/logout").json == NOBODY
        assert copy.post("/commands", MOVE).refusal == (401, "no_login")
        add_user(daemon.state, "new")
        assert daemon.program.stop() == 0
        daemon.program.start()
        daemon.ready()
        assert (user_of(copy), user_of(other), user_of(copy.log_in("pia"))) == (None, "pia", "pia")

        (lock := daemon.state / "users.lock").unlink()
        lock.mkdir()
        assert other.post("/logout").refusal == (500, "failed") and user_of(other) is None
        assert "a logout cannot be stored" in daemon.program.log


def test_a_wrong_name_and_a_wrong_password_look_alike_and_stay_out_of_the_log(daemon):
    web = WebClient(daemon.port)
    for name in ("pia", '"><script>my secret'):
        reply = web.try_login(name, "a wrong one")
        assert reply.status == 401 and "the name or the password is wrong" in reply.text
    assert 'value="&#34;&gt;&lt;script&gt;my secret"' in reply.text and user_of(web) is None
    assert "a login has failed user=pia address=127.0.0.1" in daemon.program.log
    assert "my secret" not in daemon.program.log and "a wrong one" not in daemon.program.log


def test_a_login_needs_the_token_of_its_form(daemon):
    web = WebClient(daemon.port)
    assert web.try_login("pia", csrf_token="").status == 403 and user_of(web) is None


@pytest.mark.parametrize("target", ["//example.com", "/\\example.com", "https://example.com", "/\t/example.com", "x"])
def test_a_login_never_leads_to_another_site(daemon, target):
    assert WebClient(daemon.port).try_login("pia", next=target).headers["Location"] == "/"


def test_the_cookie_and_the_pages_are_kept_from_other_sites(daemon):
    web = WebClient(daemon.port, {"X-Forwarded-Proto": "https"})  # no proxy is trusted
    cookie = web.try_login("pia").headers["Set-Cookie"]
    assert "; HttpOnly" in cookie and "; SameSite=Lax" in cookie and "; Secure" not in cookie
    for path in ("/", "/press", "/login"):
        headers = web.get(path).headers
        assert headers["X-Frame-Options"] == "SAMEORIGIN"
        assert "frame-ancestors 'self'" in headers["Content-Security-Policy"]
    assert web.get("/board.json").headers["Set-Cookie"] is None


def test_failed_logins_lock_one_name_at_one_address(own_daemon):
    with own_daemon("--trusted-proxy", "127.0.0.1") as daemon:
        here, there = (WebClient(daemon.port, {"X-Forwarded-For": f"192.0.2.{host}"}) for host in (1, 2))
        assert [here.try_login("pia", "a wrong one").status for _ in range(6)] == [401] * 5 + [429]
        reply = here.try_login("pia")
        assert reply.status == 429 and "try again in 5 minutes" in reply.text
        assert user_of(here.log_in("ana")) == "ana" and user_of(there.log_in("pia")) == "pia"


def test_a_new_password_or_a_removal_ends_a_user_s_sessions(daemon):
    add_user(daemon.state, "eva", password="café crème")
    eva, pia = WebClient(daemon.port).log_in("eva", "cafe\u0301 cre\u0300me"), WebClient(daemon.port).log_in("pia")
    add_user(daemon.state, "eva")
    assert eva.post("/preview", MOVE).refusal == (401, "no_login")
    assert eva.log_in("eva").post("/preview", MOVE).status == 200
    assert in_process("users", "remove", "eva", "--state", daemon.state).returncode == 0
    assert (user_of(eva), user_of(pia)) == (None, "pia")


def test_on_loopback_another_host_name_is_refused_and_a_proxy_needs_a_login(daemon):
    for host in ("localhost", f"localhost:{daemon.port}", "[::1]:8000", "hall.localhost"):
        assert WebClient(daemon.port, {"Host": host}).get("/board.json").status == 200
    for host in ("example.com", f"localhost.example.com:{daemon.port}", "127.0.0.1.example.com"):
        web = WebClient(daemon.port, {"Host": host, "X-Forwarded-For": "127.0.0.1"})
        for reply in (*map(web.get, ("/", "/board.json", "/login", "/session", *PROBES)), web.post("/commands", MOVE)):
            assert reply.status == 400 and "trusted_proxy" in reply.text
    proxied = WebClient(daemon.port, {"X-Forwarded-For": "192.0.2.1"})
    assert proxied.get("/board.json").refusal == (401, "no_login")
    assert proxied.log_in("pia").get("/board.json").status == 200


def test_only_loopback_with_no_proxy_is_local():
    assert all(is_local(address, None) for address in (":1", "127.0.0.2:1", "localhost:1", "[::1]:1"))
    assert not any(is_local(address, None) for address in ("0.0.0.0:1", "[::]:1", "192.0.2.1:1"))
    assert not is_local(":1", "127.0.0.1")


@pytest.mark.parametrize(("flags", "status"), [([], 401), (["--no-login-to-read"], 200)])
def test_behind_a_proxy_reading_needs_a_login_unless_told(own_daemon, flags, status):
    with own_daemon("--trusted-proxy", "127.0.0.1", *flags) as daemon:
        web = WebClient(daemon.port, {"Host": "board.example.com"})
        assert [web.get(path).status for path in ("/board.json", "/job.json?id=a2", "/healthz")] == [
            status,
            status,
            200,
        ]


def test_a_viewer_reads_and_gives_no_command(daemon, tmp_path):
    (password := tmp_path / "password").write_text(PASSWORD)
    added = in_process("users", "add", "wall", "--role", "viewer", "--state", daemon.state, "--password-file", password)
    assert added.returncode == 0
    web = WebClient(daemon.port, {"X-Forwarded-For": "192.0.2.1"})
    web.try_login("wall")
    first, second = web.get("/board.json"), web.get("/board.json")
    assert first.status == 200 and first.headers["Set-Cookie"] and not second.headers["Set-Cookie"]  # renewed daily
    web.log_in("wall")
    for command in (MOVE, {"machine": "A", "state": "down"}, {"undo": "x"}):
        assert web.post("/commands", command).refusal == web.post("/preview", command).refusal == (403, "forbidden")


def test_reading_can_need_a_login_which_outlives_a_restart(own_daemon):
    with own_daemon("--login-to-read") as daemon:
        web = WebClient(daemon.port)
        assert [web.get(path).status for path in PROBES] == [200] * 3
        assert web.get("/board.json").refusal == (401, "no_login")
        assert web.get("/").headers["Location"] == "/login?next=%2F"
        login = web.get("/press?id=A%261").headers["Location"]
        assert 'name="next" value="/press?id=A%261"' in web.get(login).text
        assert web.try_login("ana", next="/press?id=A%261").headers["Location"] == "/press?id=A%261"

        web.log_in("pia")
        assert daemon.program.stop() == 0
        daemon.program.start()
        daemon.ready()
        assert web.get("/").status == 200 and len(web.get("/board.json").json["production"]["presses"]) == 2
        assert web.post("/commands", MOVE).json["notice"]["by"] == "pia"
        assert PASSWORD not in daemon.program.log and "Traceback" not in daemon.program.log

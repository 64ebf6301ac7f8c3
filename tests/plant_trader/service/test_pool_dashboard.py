"""A running pool's dashboard in a real browser, and who may see what."""

import json
import subprocess
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

import pytest

from adapters.mqtt.embedded_broker import LOOPBACK, free_port
from tests.pool.pools import HOME, STORE, trade_pool, write_pool
from tests.servers import wait_until
from tests.support import trader_command

MARKUP = "<img src=x onerror=document.title=1>"


def ask(url, token, body=None):
    try:
        with urlopen(Request(url, body, {"Authorization": f"Bearer {token}"})) as reply:
            return reply.status, reply.read().decode()
    except HTTPError as error:
        return error.code, error.read().decode()
    except URLError:
        return None, ""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("pool")


@pytest.fixture(scope="module")
def url(folder):
    """Of a pool that paper-trades. Each token is its holder's name and "-token"."""
    listen, http = f"{LOOPBACK}:{free_port()}", {}
    for name in ("pool", "home"):
        (folder / f"{name}.token").write_text(f"{name}-token")
        http[name] = {"token": {"file": f"{name}.token"}}
    members = {"home": HOME | {"http": http["home"]}, "store": STORE}
    members["broken"] = STORE | {json.dumps(MARKUP): 1}
    pool = write_pool(folder, members, http=http["pool"])
    command = trader_command("run", pool, "--ledger", folder / "ledger.db", "--listen", listen)
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as service:
        try:
            address = f"http://{listen}/"
            wait_until(lambda: ask(f"{address}api/v1/pool", "")[1].count("grid_kw") == 2, "it runs")
            yield address
        finally:
            service.terminate()
        assert service.wait() == 0


def test_it_opens_on_the_pool_and_leads_to_each_member(browser, url):
    browser.get(url)
    browser.one('main[data-view="pool"]')
    assert "Position" in browser.text(".tiles")
    assert MARKUP in browser.text("main")
    browser.one("#search").send_keys("store")
    browser.until(lambda: len(browser.find_elements("css selector", "#members a")) == 1)
    browser.one("#members a").click()
    browser.one('main[data-view="now"]')
    assert browser.text("h1") == "store"
    assert browser.errors() == []


def test_an_owners_token_opens_that_site_and_no_other(url):
    for path in ("now", "money", "run"):
        assert ask(f"{url}members/home/api/v1/{path}", "home-token")[0] == 200
        for other in ("", "members/store/", "members/nobody/"):
            assert ask(f"{url}{other}api/v1/{path}", "home-token")[0] == 403
    assert ask(f"{url}api/v1/pool", "home-token")[0] == 403
    assert "store" not in ask(f"{url}members/home/api/v1/run", "home-token")[1].split('"')
    for path in ("pause", "api/v1/pause", "members/store/api/v1/pause"):
        assert ask(url + path, "home-token", b"{}")[0] in (401, 403)
    assert ask(f"{url}members/home/api/v1/resume", "home-token", b"{}")[0] == 200
    assert ask(f"{url}members/store/api/v1/resume", "pool-token", b"{}")[0] == 200


def test_a_new_token_ends_the_old_one(folder, url):
    (folder / "home.token").write_text("another")
    resume = f"{url}members/home/api/v1/resume"
    wait_until(lambda: ask(resume, "another", b"{}")[0] == 200, "the new token holds")
    assert ask(resume, "home-token", b"{}")[0] == 401


def test_the_metrics_name_no_member(url):
    metrics = ask(f"{url}metrics", "pool-token")[1]
    assert 'trader_shard_members{site="test"} 2.0' in metrics
    assert '"home"' not in metrics


def test_a_pools_report_and_statement_are_pages_of_their_own(browser, tmp_path):
    result = trade_pool(tmp_path)
    result.write_html(report := tmp_path / "report.html")
    browser.open(report.as_uri(), "pool")
    assert f"{result.members.own_cost_eur['home']:,.2f}" in browser.text("#members")
    result.statement(member="home").write_html(page := tmp_path / "statement.html")
    browser.get(page.as_uri())
    assert f"{result.statement().members.cost_eur['home']:,.2f}" in browser.text("table")
    assert browser.errors() == []

import asyncio
import math
import re
import shutil
import signal
from contextlib import asynccontextmanager

import pytest
from playwright.async_api import async_playwright, expect

from tests.support.commands import loops_when, serving
from tests.support.configs import ENGINEER, OPERATOR, holding, loop, written
from tests.support.demo import demo_running, read_until
from tests.support.devices import until
from tests.support.peers import modbus_tcp_peer
from tests.support.structures import every_structure

pytestmark = pytest.mark.interop
expect.set_options(timeout=90_000)

MARKUP = "<img src=x onerror=alert(1)>&#/?"
# How high the PV's line, the darkest one, lies at the right end of the trend: 0 to 1 of its pane.
PV_HEIGHT = """canvas => {
    const width = 20, height = Math.floor(canvas.height * 0.6);
    const { data } = canvas.getContext("2d").getImageData(canvas.width - 26, 0, width, height);
    const dark = data.findIndex((red, at) => at % 4 == 0 && red < 70 && data[at + 3] == 255);
    return dark < 0 ? null : 1 - dark / 4 / width / height;
}"""


@pytest.fixture(scope="module")
async def browser():
    program = shutil.which("chromium")
    assert program, "chromium is missing"
    async with async_playwright() as playwright:
        yield await playwright.chromium.launch(executable_path=program)


@asynccontextmanager
async def opened(browser, link):
    """A page that must raise no error, break no policy, and ask no other server."""
    async with await browser.new_context(viewport={"width": 1360, "height": 900}) as context:
        context.set_default_timeout(90_000)
        page, errors, requests = await context.new_page(), [], []
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda said: said.type == "error" and errors.append(said.text))
        page.on("request", lambda request: requests.append(request.url))
        await page.goto(link)
        yield page
        assert await context.cookies() == []
    assert [error for error in errors if "Failed to load resource" not in error] == []
    assert all(url.startswith(link.partition("/#")[0]) for url in requests)
    assert not any("token=" in url.partition("#")[0] for url in requests)


async def enter(page, label, value):
    # A change can reach the valve before it is saved, and so before its dialog closes.
    await expect(page.locator("#confirm")).to_be_hidden(timeout=90_000)
    await page.get_by_role("textbox", name=label, exact=True).fill(str(value))
    await page.keyboard.press("Enter")


async def confirm(page):
    await page.get_by_role("button", name="Confirm").click()


async def pv_is_drawn_between(page, low, high):
    async with asyncio.timeout(90):
        while not low < (await page.locator("canvas").evaluate(PV_HEIGHT) or math.nan) < high:
            await page.wait_for_timeout(100)


async def sign_in(page, token):
    await page.get_by_label("Token").fill(token)
    await page.keyboard.press("Enter")


async def test_a_newcomer_changes_a_setpoint_and_a_stranger_cannot(browser):
    async with demo_running() as (demo, url, link):
        # The demo's first move is on the same loop, and could cross the newcomer's.
        await read_until(demo, "flow setpoint up")
        async with opened(browser, link) as page:
            await expect(page.locator("#user")).to_have_text("visitor (engineer)")
            assert "token" not in page.url
            await enter(page, "Setpoint", 9000)
            await expect(page.locator("#confirm")).to_contain_text("→ 9000 Nm3/h")
            await confirm(page)
            await expect(page.locator("#legend")).to_contain_text("Setpoint 9000")
            await expect(page.locator("#legend")).to_contain_text(re.compile(r"PV (899|90\d)\d"))
            await pv_is_drawn_between(page, 0.8, math.inf)
            await expect(page.locator("#loop-journal")).to_contain_text("visitor changed")

            await enter(page, "Setpoint", 7000)
            await confirm(page)
            await expect(page.locator("#legend")).to_contain_text(re.compile(r"PV (699|700)\d"))
            await pv_is_drawn_between(page, -math.inf, 0.2)

        async with opened(browser, f"{url}/#loop=FIC-101") as page:
            await enter(page, "Setpoint", 8000)
            await confirm(page)
            await expect(page.locator("#confirm")).to_contain_text("a change needs a token")
        assert (await loops_when(url, bool))["FIC-101"]["target_setpoint"] == 7000


@pytest.fixture
async def gateway(tmp_path, plc):
    pv = holding(0, more=', range = [0, 100], unit = "<b>C</b>"')
    part = loop(f"'{MARKUP}'", period=0.05, pv=pv, controller='{ kind = "pid", kp = 1 }')
    async with serving("run", written(tmp_path, plc, part)) as (process, info):
        await loops_when(info["url"], lambda loops: loops[MARKUP]["mode"] == "auto")
        yield process, info["url"]


async def test_each_role_makes_its_changes_and_only_after_confirming(browser, gateway, plc):
    async with opened(browser, gateway[1]) as page:
        await page.get_by_role("link", name=MARKUP).click()
        await expect(page.locator("#name")).to_have_text(MARKUP)
        await expect(page.locator("#readings")).to_contain_text("46.00 <b>C</b>")
        await page.locator("#session").click()
        await sign_in(page, "not-the-right-token")
        await expect(page.locator("#sign-in")).to_contain_text("the token is not known")
        await sign_in(page, OPERATOR)

        await page.get_by_role("button", name="off").click()
        await page.keyboard.press("Enter")  # the focus is on Cancel
        await enter(page, "Setpoint", "1,5")
        await expect(page.locator("#confirm")).to_be_hidden()
        await page.get_by_role("button", name="manual").click()
        await expect(page.locator("#confirm")).to_contain_text("auto → manual")
        await confirm(page)
        await enter(page, "Output", 55)
        await expect(page.locator("#confirm")).to_contain_text("a step of 25 % of the range")
        assert plc.get(10) == 30
        await confirm(page)
        await until(lambda: plc.get(10) == 55)

        await enter(page, "kp", 2.5)
        await confirm(page)
        await expect(page.locator("#confirm")).to_contain_text("only an engineer may change gains")
        await page.locator("#confirm").get_by_role("button", name="Sign in").click()
        await sign_in(page, ENGINEER)
        await confirm(page)
        await expect(page.locator("#loop-journal")).to_contain_text("tuner changed the kp")
        await expect(page.locator("#confirm")).to_be_hidden()
        await page.get_by_label("Form").select_option("ISA")
        await expect(page.get_by_role("textbox", name="kc")).to_have_value("2.5")
        await enter(page, "ti (s)", 50)
        await confirm(page)
        await page.get_by_label("Form").select_option("Parallel")
        await expect(page.get_by_role("textbox", name="ki")).to_have_value("0.05")
        assert await page.locator("main img, main b, dialog img, dialog b").count() == 0


async def test_faults_and_stale_data_show_and_pass(browser, gateway, plc):
    process, url = gateway
    async with opened(browser, url) as page:
        await page.get_by_role("link", name=MARKUP).click()
        plc.put(0, math.nan)
        await expect(page.locator("#conditions .alarm")).to_contain_text("is bad")
        await expect(page.locator("#summary")).to_have_text("1 fault")
        plc.put(0, 46)
        await expect(page.locator("#summary")).to_have_text("All loops normal")

        process.send_signal(signal.SIGSTOP)
        await expect(page.locator("#stale")).to_contain_text("the scan process has not answered")
        process.send_signal(signal.SIGCONT)
        await expect(page.locator("#stale")).to_be_hidden()
        process.kill()
        await expect(page.locator("#stale")).to_contain_text("the gateway does not answer")
        await expect(page.get_by_role("button", name="manual")).to_be_disabled()
        await expect(page.locator(".reading").first).to_have_css(
            "text-decoration-line", "line-through"
        )


async def test_a_standby_says_so_and_its_tracking_loops_are_no_warning(browser, gateway):
    group = {"group": "unit", "name": "b", "holder": "a", "takeovers": 1, "peers": ["a"]}

    async def as_standby(route):
        status = await (await route.fetch()).json()
        status["loops"][0] |= {"mode": "tracking", "reason": "this gateway is on standby"}
        await route.fulfill(json=status | {"role": "standby", "standby": group})

    async with opened(browser, gateway[1]) as page:
        await page.route("**/api/v1/loops", as_standby)
        await expect(page.locator("#role")).to_have_text("b: standby in unit, 1 takeover")
        await expect(page.locator("#banners")).to_have_text("On standby. Make changes at a.")
        await expect(page.locator("#summary")).to_have_text("All loops normal")
        await page.unroute_all(behavior="wait")


async def test_dragging_zooms_the_trend_and_the_export_follows(browser, gateway):
    async with opened(browser, gateway[1]) as page:
        await page.get_by_role("link", name=MARKUP).click()
        await expect(page.locator("#follow")).to_have_attribute("aria-pressed", "true")
        await expect(page.locator("#legend")).to_contain_text("PV 46.00")
        async with page.expect_download() as download:
            await page.get_by_role("link", name="CSV").click()
        assert ",46.0,50.0,30.0,auto" in (await (await download.value).path()).read_text()

        canvas = page.locator("canvas")
        ends = {"source_position": {"x": 300, "y": 99}, "target_position": {"x": 500, "y": 99}}
        await canvas.drag_to(canvas, **ends)
        await expect(page.locator("#export")).to_have_attribute(
            "href", re.compile(r"last=1\d\..*end=")
        )
        await page.get_by_role("button", name="Live").click()
        await expect(page.locator("#export")).not_to_have_attribute("href", re.compile("end="))


async def test_structures_are_normal_a_ratio_is_set_and_fragile_gains_warn(browser, tmp_path, plc):
    async with (
        serving("run", every_structure(tmp_path, plc)) as (_, info),
        opened(browser, f"{info['url']}/#token={ENGINEER}") as page,
    ):
        await expect(page.locator("#loops")).to_contain_text("auto, not selected")
        await expect(page.locator("#junctions")).to_contain_text("has selected flow")
        await expect(page.locator("#summary")).to_have_text("All loops normal")

        await page.get_by_role("link", name="blend").click()
        await enter(page, "Ratio", 0.3)
        await expect(page.locator("#confirm")).to_contain_text("0.25 → 0.3")
        await expect(page.locator("#confirm")).to_contain_text("from 50.00 to 60.00 t/h")
        await confirm(page)
        await expect(page.locator("#mode")).to_contain_text("0.3 of wild")

        await page.goto(f"{info['url']}/#loop=oven")
        await expect(page.locator("#mode")).to_contain_text(re.compile("Pulse(on|off)"))

        await page.goto(f"{info['url']}/#loop=smith")
        await expect(page.locator("#mode")).to_contain_text("Predicted PV")
        await enter(page, "kp", 30)
        await confirm(page)
        await expect(page.locator("#confirm")).to_contain_text("it tolerates only")
        await page.get_by_role("button", name="Close").click()


async def test_of_a_thousand_loops_the_worst_come_first_and_any_can_be_found(browser, tmp_path):
    async with modbus_tcp_peer(1000) as peer:
        tags = [{role: peer.tag("plc", role, n) for role in ("pv", "out")} for n in range(1000)]
        tags[700]["pv"] = tags[700]["pv"].replace(" }", ", no_value = [30] }")  # so it is bad
        parts = [loop(f"L{n}", setpoint=30, **each) for n, each in enumerate(tags)]
        async with (
            serving("run", written(tmp_path, peer, *parts)) as (_, info),
            opened(browser, info["url"]) as page,
        ):
            names = page.locator("#loops td a")
            await expect(page.locator("#summary")).to_have_text("1 fault")
            await expect(names).to_have_text(["L700", *(f"L{n}" for n in range(49))])
            await page.get_by_label("Search").fill("l99")
            await expect(names).to_have_text(["L99", *(f"L{n}" for n in range(990, 1000))])
            await page.get_by_label("Search").fill("")
            await page.get_by_label("Abnormal only").check()
            await expect(names).to_have_text(["L700"])

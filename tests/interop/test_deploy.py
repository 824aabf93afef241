"""The files of deploy/, judged by their own tools. Their commands run here, in no container."""

import asyncio
import json
import re
import shlex
import shutil
import signal
import subprocess
import sysconfig
from contextlib import AsyncExitStack
from pathlib import Path

import pytest
import yaml

from tests.support import commands
from tests.support.commands import COMMAND, called, get, loops_when, send, serving
from tests.support.configs import ENGINEER, loop, written
from tests.support.devices import closed_port
from tests.support.etcd import etcd_cluster
from tests.support.pki import Identity

pytestmark = pytest.mark.interop
DEPLOY = Path(__file__).parents[2] / "deploy"
SCRIPTS = Path(sysconfig.get_path("scripts"))
UNIT = (DEPLOY / "systemd" / "loopwright.service").read_text()
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def output_of(*command):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def here(arguments, folder):
    """The same arguments, with the test's folder and a free port on loopback."""
    text = shlex.join(arguments).replace("/etc/loopwright", str(folder))
    text = text.replace("/var/lib/loopwright", str(folder / "var"))
    return shlex.split(re.sub(r"0\.0\.0\.0:\d+", "127.0.0.1:0", text))


def test_systemd_finds_the_unit_sound_and_confined(tmp_path):
    (unit := tmp_path / "loopwright.service").write_text(
        UNIT.replace("/opt/loopwright/bin/loopwright", COMMAND)
    )
    assert "loopwright.service" not in output_of("systemd-analyze", "verify", unit)
    assert " OK" in output_of("systemd-analyze", "security", "--offline=1", "--threshold=20", unit)


async def test_the_commands_of_the_unit_start_and_reload(tmp_path, plc):
    def lines_of(key):
        lines = re.findall(rf"^{key}=(.*)", UNIT.replace(" $OPTIONS", ""), re.MULTILINE)
        lines = (line.replace("/opt/loopwright/bin/loopwright", COMMAND) for line in lines)
        return [here(shlex.split(line), tmp_path) for line in lines]

    written(tmp_path, plc, loop()).rename(tmp_path / "loopwright.toml")
    async with serving(*lines_of("ExecStart")[0][1:]) as (gateway, info):
        written(tmp_path, plc, loop(setpoint=40)).rename(tmp_path / "loopwright.toml")
        for command in lines_of("ExecReload"):
            words = [word.replace("$MAINPID", str(gateway.pid)) for word in command]
            await asyncio.to_thread(output_of, *words)
        await loops_when(info["url"], lambda loops: loops["L"]["target_setpoint"] == 40)


@pytest.fixture(scope="module")
def services():
    resolved = output_of("docker-compose", "-f", DEPLOY / "compose.yaml", "config")
    return yaml.safe_load(resolved)["services"]


def test_compose_publishes_on_loopback_only_and_mounts_what_exists(services):
    assert services.keys() == {"gateway", "simulator", "prometheus", "grafana"}
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert [port.partition(":")[0] for port in ports] == ["127.0.0.1"] * 3
    mounts = [m.split(":") for service in services.values() for m in service.get("volumes", [])]
    assert [source for source, *_ in mounts if "/" in source and not Path(source).is_dir()] == []
    home = services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert (DEPLOY / home.removeprefix("/etc/")).is_file()
    assert "gateway:9760" in (DEPLOY / "prometheus" / "prometheus.yml").read_text()


async def test_the_commands_of_compose_and_the_image_close_both_loops(
    tmp_path, services, monkeypatch
):
    command = json.loads(re.search(r"^CMD (.*)", DOCKERFILE, re.MULTILINE)[1])
    probe = json.loads(re.search(r"^HEALTHCHECK .* CMD (.*)", DOCKERFILE, re.MULTILINE)[1])
    text = (DEPLOY / "compose" / "loopwright.toml").read_text()
    text = re.sub(r"^# (\[http|role =|secret =)", r"\1", text, flags=re.MULTILINE)
    monkeypatch.setitem(commands.STRICT, "ENGINEER_TOKEN", ENGINEER)

    async with serving(*here(services["simulator"]["command"], tmp_path)) as (_, simulator):
        text = text.replace("modbus-tcp://simulator:5020", simulator["modbus"])
        text = text.replace("opc.tcp://simulator:4840", simulator["opcua"])
        (tmp_path / "loopwright.toml").write_text(text)
        checked = await called(
            "check", tmp_path / "loopwright.toml", "--connect", env={"ENGINEER_TOKEN": ENGINEER}
        )
        assert checked.exit_code == 0, checked.output
        async with serving(*here(command, tmp_path)) as (gateway, info):
            url = info["url"]
            await loops_when(url, lambda loops: {row["mode"] for row in loops.values()} == {"auto"})
            change = send("PATCH", f"{url}/api/v1/loops/LIC-601", ENGINEER, json={"setpoint": 55})
            assert (await change)[0] == 200

            script = probe[2].replace("127.0.0.1:9760", url.removeprefix("http://"))
            output_of(SCRIPTS / probe[0], probe[1], script)
            gateway.send_signal(signal.SIGSTOP)
            while (await get(f"{url}/healthz"))[0] == 200:  # noqa: ASYNC110
                await asyncio.sleep(0.1)
            with pytest.raises(AssertionError):
                output_of(SCRIPTS / probe[0], probe[1], script)


@pytest.fixture(scope="module")
def manifests():
    return output_of(SCRIPTS / "kubectl", "kustomize", DEPLOY / "kubernetes")


def objects_of(manifests, unit):
    objects = yaml.safe_load_all(manifests)
    return {each["kind"]: each for each in objects if each["metadata"].get("namespace") == unit}


def test_kubernetes_accepts_the_manifests(tmp_path, manifests):
    (tmp_path / "site.yaml").write_text(manifests)
    verdicts = output_of(SCRIPTS / "kubernetes-validate", "--strict", tmp_path / "site.yaml")
    assert verdicts.count(" passed ") == manifests.count("\nkind: ") == 10


def keys_for_etcd(folder):
    """Writes what the Secret holds, and gives the options of an etcd that trusts it."""
    authority = Identity("authority", ca=True)
    (folder / "etcd-ca.pem").write_bytes(authority.pem)
    for name in ("etcd-client", "etcd"):
        identity = Identity(name, issuer=authority)
        (folder / f"{name}.pem").write_bytes(identity.pem)
        shutil.move(identity.save(folder, name)[1], folder / f"{name}.key")
    files = {"cert-file": "etcd.pem", "key-file": "etcd.key", "trusted-ca-file": "etcd-ca.pem"}
    return ["--client-cert-auth", *(f"--{key}={folder / name}" for key, name in files.items())]


@pytest.mark.parametrize("unit", ["unit-1", "unit-2"])
async def test_each_unit_is_a_pair_on_two_nodes_with_a_valid_file(tmp_path, manifests, unit):
    objects = objects_of(manifests, unit)
    pair, config = objects["StatefulSet"]["spec"], objects["ConfigMap"]
    pod = pair["template"]["spec"]
    (apart,) = pod["affinity"]["podAntiAffinity"]["requiredDuringSchedulingIgnoredDuringExecution"]
    assert (pair["replicas"], apart["topologyKey"]) == (2, "kubernetes.io/hostname")
    assert apart["labelSelector"]["matchLabels"] == pair["template"]["metadata"]["labels"]
    mounted = pod["volumes"][0]["projected"]["sources"][0]["configMap"]
    assert mounted["name"] == config["metadata"]["name"]

    keys_for_etcd(tmp_path)
    (tmp_path / "loopwright.toml").write_text(text := config["data"]["loopwright.toml"])
    assert f'group = "{unit}"' in text
    answer = json.loads((await called("check", tmp_path / "loopwright.toml", "--json")).stdout)
    assert (answer["errors"], answer["warnings"]) == ([], [])


async def test_both_pods_pass_their_probes_while_the_device_is_down(tmp_path, manifests):
    objects = objects_of(manifests, "unit-1")
    (container,) = objects["StatefulSet"]["spec"]["template"]["spec"]["containers"]
    probes = {value["httpGet"]["path"] for key, value in container.items() if "Probe" in key}
    async with AsyncExitStack() as stack:
        nobody = stack.enter_context(closed_port()).getsockname()[1]
        cluster = etcd_cluster(tmp_path, 1, keys_for_etcd(tmp_path), "https")
        (etcd,) = await stack.enter_async_context(cluster)
        text = objects["ConfigMap"]["data"]["loopwright.toml"]
        text = text.replace("unit-1.plant.example:502", f"127.0.0.1:{nobody}")
        urls = []
        for pod in ("loopwright-0", "loopwright-1"):
            shutil.copytree(tmp_path, tmp_path / pod, ignore=shutil.ignore_patterns("*-0"))
            members = f'etcd = ["https://localhost:{etcd.port}"]\nname = "{pod}"'
            (tmp_path / pod / "loopwright.toml").write_text(re.sub("etcd = .*", members, text))
            command = serving(*here(container["args"], tmp_path / pod))
            gateway, info = await stack.enter_async_context(command)
            urls.append(info["url"])
        await gateway.stderr.readuntil(b" is active")
        for url in urls:
            assert [(await get(url + path))[0] for path in probes] == [200]
            # A standby must cycle too, or its watchdog and /healthz would take it for stuck.
            while json.loads((await get(f"{url}/api/v1/loops"))[1])["scans"][0]["cycles"] < 5:  # noqa: ASYNC110
                await asyncio.sleep(0.1)

// A node-opcua server with a lag of one second behind each loop. It shares no code with the gateway.
//
//   node opcua_server.js --pki FOLDER [--port N] [--loops N] [--delay MS] [--secure]
//
// Loop i, in the namespace urn:peer: s=PVi and s=OUTi (Float, both 30 at first). With --handshake
// also s=HEARTBEATi (UInt16), s=READYi, and s=GRANTEDi, which follows READYi (Boolean).
// With --secure it wants a signed channel, a client certificate from FOLDER/server/trusted/certs,
// and either the user "operator" with $PEER_PASSWORD or a certificate from FOLDER/users/trusted/certs.
//
// Prints a line of JSON when it is ready and for each line of input, and ends with its input.
const net = require("node:net");
const path = require("node:path");
const readline = require("node:readline");
const { once } = require("node:events");
const { parseArgs } = require("node:util");
console.log = () => {}; // the library chatters there, and standard output is for the reports
const ua = require("node-opcua");

const { values: options } = parseArgs({
  options: {
    pki: { type: "string" },
    port: { type: "string", default: "0" },
    loops: { type: "string", default: "1" },
    delay: { type: "string", default: "0" },
    handshake: { type: "boolean", default: false },
    secure: { type: "boolean", default: false },
  },
});
const LAG_MS = 1000;
const counts = { reads: 0, writes: 0, connections: 0 };

class Loop {
  pv = 30;
  out = 30;
  heartbeat = 0;
  last = performance.now();

  advance() {
    const elapsed = performance.now() - this.last;
    this.last += elapsed;
    return (this.pv += (1 - Math.exp(-elapsed / LAG_MS)) * (this.out - this.pv));
  }
}

// Stated on each node: looking up the namespace's defaults would take a third of the server's time.
const OPEN_TO_ALL = {
  accessRestrictions: ua.AccessRestrictionsFlag.None,
  rolePermissions: [{ roleId: ua.WellKnownRoles.Anonymous, permissions: ua.allPermissions }],
};

function addLoop(namespace, folder, number) {
  const loop = new Loop();
  // Returns a function that sets it. Getters would cost the server a promise for each node read.
  const add = (name, dataType, first, onWrite) => {
    const browseName = name + number;
    const place = { componentOf: folder, browseName, nodeId: `s=${browseName}` };
    const access = onWrite ? {} : { accessLevel: "CurrentRead", userAccessLevel: "CurrentRead" };
    const node = namespace.addVariable({ ...place, ...OPEN_TO_ALL, ...access, dataType, value: { dataType, value: first } });
    if (onWrite) node.on("value_changed", (written) => onWrite(written.value.value));
    return (value) => node.setValueFromSource({ dataType, value });
  };
  loop.publish = add("PV", "Float", loop.pv);
  add("OUT", "Float", loop.out, (value) => {
    loop.advance();
    loop.out = value;
  });
  if (options.handshake) {
    add("HEARTBEAT", "UInt16", 0, (value) => (loop.heartbeat = value));
    add("READY", "Boolean", false, add("GRANTED", "Boolean", false));
  }
  return loop;
}

// As a PLC's cycle does, this takes longer with more loops: 20 of them each 10 ms.
function keepPublishing(loops) {
  let next = 0;
  setInterval(() => {
    for (let count = Math.min(loops.length, 20); count > 0; count--) {
      const loop = loops[next++ % loops.length];
      loop.publish(loop.advance());
    }
  }, 10);
}

async function listen(server, port) {
  await once(server.listen(port, "127.0.0.1"), "listening");
  return server.address().port;
}

async function freePort() {
  const holder = net.createServer();
  const port = await listen(holder, 0);
  await once(holder.close(), "close");
  return port;
}

// Holds back each reply. Timers of one length fire in order, so the stream stays whole.
function delayingRelay(port) {
  return net.createServer({ noDelay: true }, (client) => {
    const inner = net.connect({ port, host: "127.0.0.1", noDelay: true });
    client.pipe(inner);
    inner.on("data", (data) => setTimeout(() => client.write(data), Number(options.delay)));
    for (const end of [client, inner]) {
      end.on("error", () => {}).on("close", () => [client, inner].forEach((each) => each.destroy()));
    }
  });
}

async function main() {
  const delayed = Number(options.delay) > 0;
  const innerPort = (!delayed && Number(options.port)) || (await freePort());
  const store = (name) =>
    new ua.OPCUACertificateManager({
      rootFolder: path.join(options.pki, name),
      automaticallyAcceptUnknownCertificate: !options.secure,
    });
  const { Sign, SignAndEncrypt, None } = ua.MessageSecurityMode;
  const policies = options.secure ? ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"] : ["None"];
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: innerPort,
    serverCertificateManager: store("server"),
    userCertificateManager: store("users"),
    securityModes: options.secure ? [Sign, SignAndEncrypt] : [None],
    securityPolicies: policies.map((name) => ua.SecurityPolicy[name]),
    allowAnonymous: !options.secure,
    userManager: { isValidUser: (name, password) => name === "operator" && password === process.env.PEER_PASSWORD },
  });
  await server.initialize();

  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:peer");
  let folder;
  const loops = Array.from({ length: Number(options.loops) }, (_, number) => {
    if (number % 100 === 0) {
      folder = namespace.addObject({ organizedBy: space.rootFolder.objects, browseName: `Area${number / 100}` });
    }
    return addLoop(namespace, folder, number);
  });
  server.on("newChannel", () => counts.connections++);
  server.on("request", (request) => {
    if (request instanceof ua.ReadRequest) counts.reads++;
    if (request instanceof ua.WriteRequest) counts.writes++;
  });
  await server.start();
  keepPublishing(loops);

  const port = delayed ? await listen(delayingRelay(innerPort), Number(options.port)) : innerPort;
  const report = () => {
    const pv = [loops[0].advance(), loops.at(-1).advance()];
    const { currentSessionCount: sessions, certificateFile: certificate } = server;
    const heartbeat = loops[0].heartbeat;
    process.stdout.write(JSON.stringify({ port, ...counts, sessions, pv, heartbeat, certificate }) + "\n");
  };
  report();
  readline.createInterface(process.stdin).on("line", report).on("close", () => process.exit());
}

main();

// The gateway's two requests a cycle, and a PI law: node opcua_client.js URL LOOPS CYCLES PKI_FOLDER.
// Prints the mean CPU and wall time of a cycle, in seconds.
const print = console.log;
console.log = console.error; // the library logs there
const ua = require("node-opcua");

const [url, loops, cycles, rootFolder] = process.argv.slice(2);
const PERIOD_MS = 100;
const WARM_UP = 30; // cycles, for the compiler

async function main() {
  const clientCertificateManager = new ua.OPCUACertificateManager({ rootFolder });
  const client = ua.OPCUAClient.create({ endpointMustExist: false, clientCertificateManager });
  await client.withSessionAsync(url, async (session) => {
    const space = (await session.readNamespaceArray()).indexOf("urn:peer");
    const attributeId = ua.AttributeIds.Value;
    const nodes = (role) =>
      Array.from({ length: loops }, (_, i) => ua.coerceNodeId(`ns=${space};s=${role}${i}`));
    const outputs = nodes("OUT");
    const reads = [...nodes("PV"), ...outputs].map((nodeId) => ({ nodeId, attributeId }));
    let before;
    let busy = 0;
    for (let cycle = -WARM_UP; cycle < cycles; cycle++) {
      if (cycle === 0) before = process.cpuUsage();
      const tick = new Promise((done) => setTimeout(done, PERIOD_MS));
      const started = performance.now();
      const values = await session.read(reads);
      const results = await session.write(
        outputs.map((nodeId, i) => {
          const next = values[outputs.length + i].value.value + 0.05 * (50 - values[i].value.value);
          const value = { value: { dataType: ua.DataType.Float, value: next } };
          return { nodeId, attributeId, value };
        }),
      );
      if (!results.every((status) => status.isGood())) throw new Error("a write failed");
      if (cycle >= 0) busy += performance.now() - started;
      await tick;
    }
    const { user, system } = process.cpuUsage(before);
    print(JSON.stringify({ cpu: (user + system) / 1e6 / cycles, wall: busy / 1e3 / cycles }));
  });
}

main().then(() => process.exit());

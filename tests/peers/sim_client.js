// Browses, reads, writes and subscribes to the simulator's sopdt plant, which must be in lockstep,
// and prints what it found as JSON.
//
//   node sim_client.js URL PKI_FOLDER
const { AttributeIds, DataType, OPCUACertificateManager, OPCUAClient, TimestampsToReturn } =
  require("node-opcua");

async function explore(session, subscription) {
  const space = (await session.readNamespaceArray()).indexOf("urn:loopwright:sim");
  const node = (name) => `ns=${space};s=${name}`;
  const children = async (id) =>
    Object.fromEntries(
      (await session.browse(id)).references.map((each) => [each.browseName.name, each.nodeId]),
    );
  const read = async (nodeId) => (await session.read({ nodeId })).value.value;
  const write = async (name, dataType, value, stamps = {}) => {
    const sent = { value: { dataType, value }, ...stamps };
    const item = { nodeId: node(name), attributeId: AttributeIds.Value, value: sent };
    return (await session.write(item)).name;
  };

  const tags = await children((await children("ObjectsFolder")).sopdt);
  const properties = await children(tags.level);
  const range = await read(properties.EURange);
  const found = {
    tags: Object.keys(tags),
    range: [range.low, range.high],
    unit: (await read(properties.EngineeringUnits)).displayName.text,
    before: await read(tags.level),
    writes: [
      await write("sopdt.valve", DataType.Float, 60),
      await write("sopdt.valve", DataType.Double, 70),
      await write("sopdt.valve", DataType.Float, 70, { sourceTimestamp: new Date() }),
      await write("sopdt.valve", DataType.Float, 101),
      await write("sopdt.level", DataType.Float, 1),
    ],
  };

  const item = { nodeId: tags.level, attributeId: AttributeIds.Value };
  const watched = await subscription.monitor(item, { samplingInterval: 10 }, TimestampsToReturn.Both);
  const moved = new Promise((resolve) =>
    watched.on("changed", ({ value }) => value.value !== found.before && resolve(value.value)),
  );
  await write("sim.step", DataType.Int16, 1);
  found.after = await read(tags.level);
  found.notified = await moved;

  await write("sopdt.level.fault", DataType.Int16, 3);
  found.status = (await session.read({ nodeId: tags.level })).statusCode.name;
  return found;
}

async function main(url, rootFolder) {
  const client = OPCUAClient.create({
    clientCertificateManager: new OPCUACertificateManager({ rootFolder }),
    connectionStrategy: { maxRetry: 0 },
  });
  const found = await client.withSubscriptionAsync(
    url,
    { requestedPublishingInterval: 50, publishingEnabled: true },
    explore,
  );
  console.log(JSON.stringify(found));
  process.exit(0);
}

main(...process.argv.slice(2)).catch((error) => {
  console.error(error);
  process.exit(1);
});

// A port that the kernel chose for `:0` may go to another test file's server while its own is being restarted.
// So a server that may restart takes one from a block that this process has to itself.
import { once } from 'node:events';
import { createServer, type Server } from 'node:net';

/** Below 32768, where the ports that Linux hands out begin. */
const firstPort = 20_000;
const blockCount = 60;
const blockPorts = 200;

let block: Promise<number> | undefined;
let usedCount = 0;

async function tryToListen(port: number): Promise<Server | undefined> {
  const server = createServer((socket) => socket.destroy()).unref();
  return once(server.listen(port, '127.0.0.1'), 'listening').then(
    () => server,
    () => undefined,
  );
}

/** A block is held by listening on its first port until the process ends. */
async function claimBlock() {
  for (let tries = 0; tries < blockCount; tries++) {
    const start = firstPort + ((process.pid + tries) % blockCount) * blockPorts;
    if (await tryToListen(start)) return start;
  }
  throw new Error(`all ${blockCount} blocks of ports from ${firstPort} on are taken`);
}

/** A free address on loopback that no other test file will take. */
export async function reservedAddress() {
  const start = await (block ??= claimBlock());
  for (let tries = 1; tries < blockPorts; tries++) {
    const port = start + 1 + (usedCount++ % (blockPorts - 1));
    const probe = await tryToListen(port);
    if (!probe) continue;
    await once(probe.close(), 'close');
    return `127.0.0.1:${port}`;
  }
  throw new Error(`all ${blockPorts} ports from ${start} on are taken`);
}

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { freePort } from '../bench/measure.ts';
import { scratchFolder, startProgram } from '../support/processes.ts';
import { clusterName, executorAt, startZooKeeper } from './servers.ts';

const program = fileURLToPath(new URL('engine-server.ts', import.meta.url));

const engineSettings = (port: number, keeperPort: number) => `<clickhouse>
  <tcp_port>${port}</tcp_port>
  <remote_servers><${clusterName}><shard>
    <replica><host>127.0.0.1</host><port>${port}</port></replica>
  </shard></${clusterName}></remote_servers>
  <zookeeper><node><host>127.0.0.1</host><port>${keeperPort}</port></node></zookeeper>
  <macros><shard>0</shard><replica>only</replica></macros>
</clickhouse>`;

/** A current ClickHouse, as a cluster of one server. */
export async function startEngine() {
  const [folder, keeper] = [scratchFolder(), await startZooKeeper()];
  writeFileSync(join(folder, 'config.xml'), engineSettings(await freePort(), keeper.port));
  const engine = startProgram(process.execPath, ['--import=tsx', program, folder]);
  const [, url] = await engine.waitFor(/serving (\S+)\n/);
  return { url, execute: executorAt(url), stop: () => Promise.all([engine.stop('SIGKILL'), keeper.kill()]) };
}

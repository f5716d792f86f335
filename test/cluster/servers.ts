import { mkdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { freePort } from '../bench/measure.ts';
import { eventually, scratchFolder, type Started, startProgram } from '../support/processes.ts';

export const serverProgram = '/usr/sbin/clickhouse-server';
export const zookeeperJar = '/usr/share/java/zookeeper.jar';
export const clusterName = 'logs';
export const passwordUser = { name: 'waxlog', password: 'open/sesame@100%' };

const [shardCount, replicaCount] = [2, 2];

/** ZooKeeper, and ClickHouse as two shards of two replicas, all on loopback. */
export async function startServers() {
  const keeper = await startZooKeeper();
  const nodes = [];
  for (let at = 0; at < shardCount * replicaCount; at++) {
    const ports = { http: await freePort(), tcp: await freePort(), interserver: await freePort() };
    nodes.push({ shard: Math.floor(at / replicaCount), name: `node${at}`, ...ports });
  }
  const servers = await Promise.all(nodes.map((node) => startServer(node, nodes, keeper.port)));
  return { servers, stop: () => Promise.all([keeper, ...servers].map(({ kill }) => kill())) };
}

export async function startZooKeeper() {
  const [folder, port] = [scratchFolder(), await freePort()];
  const settings = [
    `dataDir=${folder}`,
    `clientPort=${port}`,
    'clientPortAddress=127.0.0.1',
    'tickTime=500',
    'admin.enableServer=false',
    'forceSync=no',
  ];
  writeFileSync(join(folder, 'zoo.cfg'), settings.join('\n'));
  const quickStart = ['-Xmx256m', '-XX:+UseSerialGC', '-XX:TieredStopAtLevel=1', '-Dzookeeper.jmx.log4j.disable=true'];
  const main = [
    '-cp',
    `${zookeeperJar}:/usr/share/java/slf4j-simple.jar`,
    'org.apache.zookeeper.server.ZooKeeperServerMain',
  ];
  const keeper = startProgram('java', [...quickStart, ...main, join(folder, 'zoo.cfg')]);
  // ClickHouse 18.16 crashes on a statement ON CLUSTER if its first attempt to reach ZooKeeper has failed.
  // A question that comes while it starts may never be answered.
  const ask = () =>
    text(connect({ port, host: '127.0.0.1', signal: AbortSignal.timeout(2000) }).end('srvr')).catch(() => '');
  await eventually(async () => (await ask()).includes('Mode: standalone'), 'ZooKeeper to serve');
  return { port, kill: () => keeper.stop('SIGKILL') };
}

async function startServer(node, nodes, keeperPort: number) {
  const folder = scratchFolder();
  const url = `http://127.0.0.1:${node.http}`;
  mkdirSync(join(folder, 'data'));
  writeFileSync(join(folder, 'config.xml'), serverSettings(folder, node, nodes, keeperPort));
  writeFileSync(join(folder, 'users.xml'), users);
  let running: Started;
  const start = async () => {
    running = startProgram(serverProgram, [`--config-file=${join(folder, 'config.xml')}`], { cwd: folder });
    void running.finished.then(({ signal, stdout, stderr }) => {
      if (signal !== 'SIGKILL') console.error(`${node.name} has ended by itself:\n${(stdout + stderr).slice(-4000)}`);
    });
    await running.waitFor(/Ready for connections/);
  };
  const execute = executorAt(url);
  await start();
  await eventually(() =>
    execute("SELECT count() FROM system.zookeeper WHERE path = '/clickhouse/ddl'").catch(() => undefined),
  );
  return { url, start, execute, pid: () => running.child.pid, kill: () => running.stop('SIGKILL') };
}

/** Runs statements on a server, as an administrator of ClickHouse could. */
export const executorAt = (url: string) => async (statement: string) => {
  const response = await fetch(url, { method: 'POST', body: statement });
  const text = await response.text();
  if (!response.ok) throw new Error(`${statement}: ${text}`);
  return text.trim();
};

const users = `<yandex>
  <profiles><default/></profiles>
  <quotas><default/></quotas>
  <users><default>
    <password/><networks><ip>127.0.0.1</ip></networks><profile>default</profile><quota>default</quota>
  </default><${passwordUser.name}>
    <password>${passwordUser.password}</password>
    <networks><ip>127.0.0.1</ip></networks><profile>default</profile><quota>default</quota>
  </${passwordUser.name}></users>
</yandex>`;

function serverSettings(folder: string, node, nodes, keeperPort: number) {
  const replicas = (shard: number) =>
    nodes
      .filter((other) => other.shard === shard)
      .map(({ tcp }) => `<replica><host>127.0.0.1</host><port>${tcp}</port></replica>`);
  const shards = Array.from(
    { length: shardCount },
    (_, shard) => `<shard><internal_replication>true</internal_replication>${replicas(shard).join('')}</shard>`,
  );
  return `<yandex>
  <logger><level>information</level><console>1</console></logger>
  <listen_host>127.0.0.1</listen_host>
  <http_port>${node.http}</http_port>
  <tcp_port>${node.tcp}</tcp_port>
  <interserver_http_port>${node.interserver}</interserver_http_port>
  <interserver_http_host>127.0.0.1</interserver_http_host>
  <path>${folder}/data/</path>
  <tmp_path>${folder}/data/tmp/</tmp_path>
  <users_config>users.xml</users_config>
  <mark_cache_size>67108864</mark_cache_size>
  <keep_alive_timeout>3</keep_alive_timeout>
  <remote_servers><${clusterName}>${shards.join('')}</${clusterName}></remote_servers>
  <zookeeper>
    <node><host>127.0.0.1</host><port>${keeperPort}</port></node>
    <session_timeout_ms>6000</session_timeout_ms>
    <operation_timeout_ms>6000</operation_timeout_ms>
  </zookeeper>
  <macros><shard>${node.shard}</shard><replica>${node.name}</replica></macros>
  <distributed_ddl><path>/clickhouse/ddl</path></distributed_ddl>
</yandex>`;
}

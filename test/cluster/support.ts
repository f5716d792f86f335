import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { startCollector } from '../support/fleet.ts';
import { eventually, needing, scratchFolder, waxlogOutput } from '../support/processes.ts';
import { clusterName, serverProgram, startServers, zookeeperJar } from './servers.ts';

let started: ReturnType<typeof startServers> | undefined;

/**
 * Call it once in a test file. It gives the function that declares a test on Debian's clickhouse-server and zookeeperd.
 * The file's tests share the servers, and each takes a database of its own on them.
 */
export function onServers(test, ...programs: string[]) {
  test.after.always(async () => (await started)?.stop());
  return needingZooKeeper(test.serial, serverProgram, ...programs);
}

export const needingZooKeeper = (declare, ...others: string[]) =>
  needing(declare, existsSync(zookeeperJar) ? 'java' : 'zookeeperd', ...others);

export const sharedServers = async () => (await (started ??= startServers())).servers;

/** Creates the tables in a new database, under the authority of `home`. */
export async function newDatabase({
  home = scratchFolder(),
  build = undefined,
  servers = undefined,
  layout = ['--on-cluster', clusterName],
} = {}) {
  servers ??= await sharedServers();
  const name = `t${randomBytes(4).toString('hex')}`;
  const urls = servers.map(({ url }) => `${url}/${name}`);
  await waxlogOutput(['cluster', 'init', '--clickhouse', urls[0], ...layout], { home, build });
  const authorityFile = join(home, 'keys', 'authority.pem');
  let [collectorCount, mutationCount] = [0, 0];
  return {
    name,
    servers,
    urls,
    authorityFile,
    /** Runs a statement, in which `DB` stands for the database. */
    execute: (statement: string, server = servers[0]) => server.execute(statement.replaceAll('DB.', `${name}.`)),
    /** Alters a table's rows on every replica, and waits until that is done. */
    async mutate(table: string, changes: string[]) {
      for (const change of changes) {
        await Promise.all([0, 2].map((at) => servers[at].execute(`ALTER TABLE ${name}.${table}_local ${change}`)));
      }
      const done = `SELECT countIf(is_done) FROM system.mutations WHERE database = '${name}'`;
      mutationCount += changes.length;
      for (const server of servers) await eventually(async () => Number(await server.execute(done)) === mutationCount);
    },
    /** Each new collector begins with another server. Pass a stopped collector to start it again. */
    async startCollector({ args = [], ...options } = {}) {
      const first = (2 * collectorCount++) % urls.length;
      const own = [...urls.slice(first), ...urls.slice(0, first)].flatMap((url) => ['--clickhouse', url]);
      return startCollector({ ...options, args: [...own, '--authority', authorityFile, ...args] });
    },
  };
}

export type Database = Awaited<ReturnType<typeof newDatabase>>;

/** A new database with running collectors, which end with the test. */
export async function startCluster(t, collectorCount = 2, args: string[] = []) {
  const database = await newDatabase();
  const collectors = await Promise.all(Array.from({ length: collectorCount }, () => database.startCollector({ args })));
  t.teardown(() => Promise.all(collectors.map((collector) => collector.stop('SIGKILL'))));
  return { database, collectors };
}

export const journalIdOf = ({ home }) => readFileSync(join(home, 'keys', 'journal-id'), 'utf8').trim();

let lastRealtimeUs = Date.now() * 1000;

/** Entries with the identifier `test`, each later than all before it. */
export const exportOfMessages = (...messages: string[]) =>
  Buffer.from(
    messages
      .map((text) => `__REALTIME_TIMESTAMP=${++lastRealtimeUs}\nSYSLOG_IDENTIFIER=test\nMESSAGE=${text}\n\n`)
      .join(''),
  );

/** Resolves when every collector's queries show the entries. */
export async function importInto({ home, build }, exported: Buffer) {
  await waxlogOutput(['import', '-'], { home, build, input: exported });
  await waxlogOutput(['journalctl', '--sync'], { home, build });
}

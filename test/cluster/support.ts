import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { startCollector } from '../support/fleet.ts';
import { needing, scratchFolder, waxlogOutput } from '../support/processes.ts';
import { clusterName, serverProgram, startServers, zookeeperJar } from './servers.ts';

let started: ReturnType<typeof startServers> | undefined;

/**
 * Call it once in a test file. It gives the function that declares a test on Debian's clickhouse-server and zookeeperd.
 * The file's tests share the servers, and each takes a database of its own on them.
 */
export function onServers(test) {
  test.after.always(async () => (await started)?.stop());
  return needing(test.serial, serverProgram, existsSync(zookeeperJar) ? 'java' : 'zookeeperd');
}

/** Creates the tables in a new database, under the authority of `home`. */
export async function newDatabase({
  home = scratchFolder(),
  servers = undefined,
  layout = ['--on-cluster', clusterName],
} = {}) {
  servers ??= (await (started ??= startServers())).servers;
  const name = `t${randomBytes(4).toString('hex')}`;
  const urls = servers.map(({ url }) => `${url}/${name}`);
  await waxlogOutput(['cluster', 'init', '--clickhouse', urls[0], ...layout], { home });
  const authorityFile = join(home, 'keys', 'authority.pem');
  let collectorCount = 0;
  return {
    name,
    servers,
    urls,
    authorityFile,
    /** Runs a statement, in which `DB` stands for the database. */
    execute: (statement: string, server = servers[0]) => server.execute(statement.replaceAll('DB.', `${name}.`)),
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

/** Resolves when every collector's queries show the entries. */
export async function importInto({ home }, exported: Buffer) {
  await waxlogOutput(['import', '-'], { home, input: exported });
  await waxlogOutput(['journalctl', '--sync'], { home });
}

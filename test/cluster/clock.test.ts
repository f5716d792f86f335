import test from 'ava';
import { clockAhead } from '../faults/wrong-clock.ts';
import { queryMessages } from '../support/fleet.ts';
import { waxlogOutput } from '../support/processes.ts';
import { exportOfMessages, importInto, journalIdOf, onServers, startCluster } from './support.ts';

const clusterTest = onServers(test, 'faketime');
const args = ['--max-age', '30d'];

clusterTest('a clock that is ahead removes neither its own chain nor a retired one, until confirmed', async (t) => {
  const { database, collectors } = await startCluster(t, 2, args);
  const [own, gone] = collectors;
  await importInto(own, exportOfMessages('own'));
  await importInto(gone, exportOfMessages('retired'));
  await gone.stop();
  await waxlogOutput(['cluster', 'retire', journalIdOf(gone)], own);
  await own.stop();
  const env = clockAhead(40);
  const start = async (options) => {
    const collector = await database.startCollector({ args, ...options });
    collectors.push(collector);
    return collector;
  };

  const fresh = await start({ env });
  await fresh.waitFor(/ahead of ClickHouse's, so retention keeps a retired collector's entries/);
  await fresh.stop();
  const ahead = await start({ home: own.home, env });
  await ahead.waitFor(/jumped 40d.*, so retention keeps entries/);
  await ahead.waitFor(/jumped 40d.*, so retention keeps a retired collector's entries/);
  await ahead.stop();
  const right = await start({ home: own.home });
  t.deepEqual(await queryMessages(own.home, '-t', 'test'), ['own', 'retired']);
  t.notRegex(right.stderr(), /so retention keeps/);
  await right.stop();

  await start({ home: own.home, env });
  await waxlogOutput(['journalctl', '--vacuum-time=30d'], { home: own.home, env });
  t.is(await waxlogOutput(['journalctl', '-q', '-t', 'test'], { home: own.home, env }), '');
});

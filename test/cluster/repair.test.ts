import { rmSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { waxlog, waxlogOutput } from '../support/processes.ts';
import { exportOfMessages, importInto, onServers, startCluster } from './support.ts';

onServers(test)("a collector's buffer is repaired, and what has moved to ClickHouse is not called lost", async (t) => {
  const { database, collectors } = await startCluster(t, 1);
  await importInto(collectors[0], exportOfMessages('moved'));
  await waxlogOutput(['journalctl', '--rotate'], collectors[0]);
  await importInto(collectors[0], exportOfMessages('newest'));
  await collectors[0].stop();
  rmSync(join(collectors[0].home, 'collector', 'CURRENT'));
  t.regex(await waxlogOutput(['repair'], collectors[0]), /^No entry is lost.$[^]*^This is the buffer of a cluster/m);

  collectors[0] = await database.startCollector(collectors[0]);
  await importInto(collectors[0], exportOfMessages('later'));
  t.is(await waxlogOutput(['journalctl', '-t', 'test', '-o', 'cat'], collectors[0]), 'moved\nnewest\nlater\n');
  t.notRegex(await waxlogOutput(['status'], collectors[0]), /warning|ALARM/);
  t.like(await waxlog(['journalctl', '--verify', '-q'], collectors[0]), { status: 0 });
});

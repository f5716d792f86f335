import test from 'ava';
import { eventually, waxlog, waxlogOutput } from '../support/processes.ts';
import { startEngine } from './engine.ts';
import { checkAgainstModel } from './model.ts';
import { needingZooKeeper, newDatabase } from './support.ts';

needingZooKeeper(test)('a current engine takes the schema, gives the same answers, and vacuums', async (t) => {
  const engine = await startEngine();
  t.teardown(() => engine.stop());
  t.log(await engine.execute('SELECT version()'));
  const database = await newDatabase({ servers: [engine] });
  const [collector] = await checkAgainstModel(t, database);
  t.regex(await waxlogOutput(['journalctl', '--disk-usage'], collector), / [1-9][\d.]*[KM] /);

  await database.execute('INSERT INTO DB.entries SELECT * FROM DB.entries WHERE sequence % 7 = 0');
  t.like(await waxlog(['journalctl', '--verify'], collector), { status: 0 });

  await waxlogOutput(['journalctl', '--rotate', '--vacuum-size=1'], collector);
  await eventually(async () => (await database.execute('SELECT count() FROM DB.entries WHERE segment = 1')) === '0');
  t.is(await waxlogOutput(['journalctl', '-q', '_HOSTNAME=host1'], collector), '');
  t.like(await waxlog(['journalctl', '--verify'], collector), { status: 0 });
});

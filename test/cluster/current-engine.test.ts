import test from 'ava';
import { startEngine } from './engine.ts';
import { checkAgainstModel } from './model.ts';
import { newDatabase } from './support.ts';

test('a current engine takes the schema and gives the same answers', async (t) => {
  const engine = await startEngine();
  t.teardown(() => engine.stop());
  t.log(await engine.execute('SELECT version()'));
  await checkAgainstModel(t, await newDatabase({ servers: [engine], layout: ['--single-server'] }));
});

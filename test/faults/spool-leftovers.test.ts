import { appendFileSync } from 'node:fs';
import test from 'ava';
import { scratchFolder } from '../support/processes.ts';
import { spoolPaths } from './faults.ts';
import { FaultyFiles, systemError } from './files.ts';
import { modelCollector, spoolItems } from './spool-model.ts';

test('a write that a crash tore is no loss, even if its file cannot be removed at first', async (t) => {
  const home = scratchFolder();
  const collector = modelCollector();
  await spoolItems(home, [1]);
  const [tornPath] = spoolPaths(home);
  appendFileSync(tornPath, 'the start of a record that was never accepted');

  const files = new FaultyFiles(home);
  files.intercept = async (operation, path, act) => {
    if (operation === 'rm' && path === tornPath) throw systemError('EIO');
    return act();
  };
  await spoolItems(home, [2], { collector });
  files.release();

  await spoolItems(home, [3], { collector });
  t.deepEqual(collector.items, [1, 2, 3]);
  t.deepEqual(collector.gaps, []);
  t.deepEqual([spoolPaths(home).length, spoolPaths(home, 'tally').length], [1, 1]);
});

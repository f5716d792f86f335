import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { compileCachedPart } from '../../cli/code-cache.ts';
import { runProgram, scratchFolder, waxlogPath } from '../support/processes.ts';

const built = dirname(waxlogPath);

test('V8 takes the bytecode that the build leaves', (t) => {
  t.false(compileCachedPart(join(built, 'journalctl.js')).cachedDataRejected);
});

test('journalctl runs without bytecode, and with some that is cut short or foreign', async (t) => {
  const folder = scratchFolder();
  const [cacheName] = readdirSync(built).filter((name) => name.endsWith('.cache'));
  for (const name of ['waxlog.js', 'journalctl.js', 'package.json']) cpSync(join(built, name), join(folder, name));
  const whole = readFileSync(join(built, cacheName));
  for (const bytes of [whole.subarray(0, whole.length >> 1), Buffer.alloc(1000, 1), Buffer.alloc(0), undefined]) {
    if (bytes) writeFileSync(join(folder, cacheName), bytes);
    else rmSync(join(folder, cacheName));
    const run = await runProgram(process.execPath, [join(folder, 'waxlog.js'), 'journalctl', '--new-id128']);
    t.like(run, { status: 0, stderr: '' });
  }
});

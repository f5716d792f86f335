import { fileURLToPath } from 'node:url';
import test from 'ava';
import { runProgram } from '../../support/processes.ts';

const modulePath = fileURLToPath(new URL('../../../lib/os/memory.ts', import.meta.url));

// In a process of its own, because V8's flags hold for all of one.
const script = `
  const { freeDeadBuffers, keepMemorySmall } = await import(${JSON.stringify(modulePath)});
  keepMemorySmall();
  const heldMiB = () => process.memoryUsage().arrayBuffers / 2 ** 20;
  const before = heldMiB();
  let [live, peak] = [[], 0];
  for (let round = 0; round < 200; round++) {
    live = [...live.slice(-3), Buffer.alloc(2 ** 20)];
    // Enough garbage that each buffer outlives the young heap.
    for (let left = 200; left > 0; left--) globalThis.garbage = new Array(2000).fill(0);
    freeDeadBuffers();
    peak = Math.max(peak, heldMiB() - before);
  }
  console.log(peak);`;

test('dead buffers do not pile up in a process that keeps its memory small', async (t) => {
  const args = ['--import', 'tsx', '--input-type=module', '--eval', script];
  const { stdout, stderr } = await runProgram(process.execPath, args);
  t.is(stderr, '');
  t.true(Number(stdout) >= 4 && Number(stdout) < 24, `${stdout.trim()} MiB at the peak`);
});
